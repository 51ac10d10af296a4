/* Threads that were stopped in the translator's code cache, under the option `exact`. */
#ifndef DH_INSPECT_CODE_CACHE_H
#define DH_INSPECT_CODE_CACHE_H

#include "inspect/heap.h"

struct dh_translated_thread {
    uint64_t spill_address;
    struct dh_spill_area spills;
    uint16_t mark_flags;
    bool can_leave; /* it could resume natively with the program's registers */
};

/* False if the process has no translator. */
bool dh_read_translation(struct dh_heap *heap, struct dh_translation *translation);

/* Gives `thread` the registers that it would have natively. False if it is running natively. */
bool dh_recover_thread(struct dh_heap *heap, struct dh_thread_regs *thread,
                       struct dh_translated_thread *translated);

#endif
