/* The executable and libraries that appear in stacks. An entry stays after dlclose, so that its frames can
 * still be symbolized. */
#ifndef DH_STACKS_MODULES_H
#define DH_STACKS_MODULES_H

#include "base/basics.h"
#include "format/layout.h"
#include "inspect/frames.h"

#include <link.h>

struct dh_rt_module {
    struct dh_module desc;
    const struct link_map *link; /* NULL once closed */
    enum dh_module_kind kind;
    const Elf64_Phdr *segments;
    size_t segment_count;
    const void *unwind_index; /* .eh_frame_hdr */
    bool operators_checked;   /* these two belong to origin.c */
    bool has_operators;
};

/* Changes whenever a known module is closed, which invalidates all caches keyed by code address. */
extern uint32_t dh_module_epoch DH_HIDDEN;

void dh_modules_init(void);

/* The index of the module that holds `address`, or 0. Takes the lock to record a new one. */
uint32_t dh_module_at(uint64_t address);

/* Marks the module with this link map as closed. False if there is none. The caller holds the lock. */
bool dh_module_close(const void *link);

#endif
