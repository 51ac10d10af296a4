/* Heap errors: recorded, reported, and acted on.
 * They are gathered under the lock and delivered after it, since delivery runs the program's hooks. */
#ifndef DH_DIAGNOSTICS_ERRORS_H
#define DH_DIAGNOSTICS_ERRORS_H

#include "inspect/results.h"
#include "runtime/os/call.h"

/* How an error is delivered, when it goes to Microsoft's report functions. */
enum dh_report_mode {
    DH_REPORT_ERROR,
    DH_REPORT_CHECK,     /* from _CrtCheckMemory: warnings, every time */
    DH_REPORT_WARNING,   /* what Microsoft's heap would not notice */
    DH_REPORT_IN_SIGNAL, /* from a signal handler: no hook runs, and the caller stops or aborts */
};

/* It is the first member of the struct that tells `gather` what to look for. */
struct dh_batch {
    void (*gather)(struct dh_heap *heap, void *batch);
    struct dh_arena arena;
    enum dh_report_mode mode;
    struct dh_call call;
    uint32_t stack; /* where the errors were found, or 0 */
    DH_ARRAY(struct dh_batch_item) items;
};

/* For `gather`. `is_known` is for damage that was reported before and not repaired. */
void dh_batch_add(struct dh_batch *batch, struct dh_error error, bool is_known);

/* Gathers and records the errors, sends the reports, breaks or aborts if required, and frees the batch.
 * Returns whether any error was new. */
bool dh_batch_report(struct dh_batch *batch);

/* Counts an error and returns true if it has been reported before. That is much cheaper than a batch. */
bool dh_error_repeats(const struct dh_error *error, uint32_t stack, uint32_t allocation_stack);

#endif
