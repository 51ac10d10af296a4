/* The modules that stacks have been seen in. A record stays after dlclose, so that its frames keep their
 * names. */
#ifndef DH_RUNTIME_MODULES_H
#define DH_RUNTIME_MODULES_H

#include "runtime/runtime.h"

#include <link.h>

/* From DH_MODULE_LIBC on, what a module allocates may be for its own use. */
enum dh_module_kind { DH_MODULE_USER, DH_MODULE_OWN, DH_MODULE_LIBC, DH_MODULE_CXX, DH_MODULE_LOADER };

struct module {
    struct dh_module shared;
    const struct link_map *link; /* NULL once closed */
    enum dh_module_kind kind;
    const Elf64_Phdr *segments;
    size_t segment_count;
    const void *unwind_index; /* .eh_frame_hdr */
    bool operators_sought;    /* these two are bad_free.c's */
    bool has_operators;
};

extern struct module *dh_modules[DH_MAX_MODULES] __attribute__((visibility("hidden")));

/* Changes whenever a module that we know is closed, which outdates all that was learnt about its addresses.
 */
extern uint32_t dh_module_epoch __attribute__((visibility("hidden")));

void dh_modules_init(void);

/* The index of the module that holds `address`, or 0. Takes the lock to record a new one. */
uint32_t dh_module_at(uint64_t address);

/* The loader frees a module's link map when it closes it; that is how we hear of it. The caller holds the
 * lock. */
void dh_modules_notice_free(const void *data);

#endif
