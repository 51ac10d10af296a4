/* Checks the buffers of a library call against the blocks that they point into. One bad call gives one error,
 * and then goes ahead as it would have without guard pages. All of it keeps errno. */
#ifndef DH_CALLS_ACCESS_CHECK_H
#define DH_CALLS_ACCESS_CHECK_H

#include "runtime/heap/lookup.h"
#include "runtime/os/process.h"
#include "runtime/os/thread.h"

/* A part of memory that the call is entitled to touch. */
struct dh_access {
    const void *start;
    size_t length;
    bool is_write;
    bool is_open_ended; /* it runs on to some byte that happens to stop it, so its length says nothing */
};
#define DH_READS(start, length) ((struct dh_access){(const void *)(start), length, false, false})
#define DH_WRITES(start, length) ((struct dh_access){(const void *)(start), length, true, false})
#define DH_SCANS(start, length) ((struct dh_access){(const void *)(start), length, false, true})

DH_INLINE size_t dh_accessible_size_for_call(const void *pointer)
{
    return dh_process.checks_calls ? dh_accessible_size(pointer) : SIZE_MAX;
}

/* The kernel answers a guard page with EFAULT, so what is handed to it has to be checked there in any case.
 */
size_t dh_accessible_size_for_kernel(const void *pointer);

/* Reports a touch that does not fit, unless *reported says that the call has its error, and opens its way.
 */
void dh_report_bad_access(struct dh_access access, bool *reported, struct dh_call call);
void dh_report_bad_copy(struct dh_access first, struct dh_access second, bool may_overlap,
                        struct dh_call call);

/* For output whose length is known only afterwards: opens the way, and closes it again if that was not
 * needed. */
void dh_unprotect_range(struct dh_access access);
void dh_reprotect(const void *start);

DH_INLINE void dh_check_access(struct dh_access access, struct dh_call call)
{
    if (DH_UNLIKELY(access.length > dh_accessible_size_for_call(access.start)))
        dh_report_bad_access(access, &(bool){false}, call);
}

DH_INLINE bool dh_ranges_overlap(struct dh_access one, struct dh_access other)
{
    uint64_t distance = (uint64_t)one.start - (uint64_t)other.start;
    return distance && one.length && other.length && (distance < other.length || -distance < one.length);
}

DH_INLINE void dh_check_copy(struct dh_access first, struct dh_access second, bool may_overlap,
                             struct dh_call call)
{
    if (dh_process.checks_calls && DH_UNLIKELY(first.length > dh_accessible_size(first.start) ||
                                               second.length > dh_accessible_size(second.start) ||
                                               (!may_overlap && dh_ranges_overlap(first, second))))
        dh_report_bad_copy(first, second, may_overlap, call);
}

/* Around a search whose reach is known only afterwards. A guard page gives way to it in silence, and the
 * check that follows reports it. */
DH_INLINE void dh_mute_faults(void)
{
    dh_tls.faults_muted = dh_process.checks_calls;
    DH_COMPILER_BARRIER();
}

DH_INLINE void dh_unmute_faults(void)
{
    DH_COMPILER_BARRIER();
    dh_tls.faults_muted = false;
}

/* What is read of a string of characters of `unit` bytes, if at most `limit` of them are, with the
 * terminator. */
struct dh_access dh_string_access(const void *string, size_t unit, size_t limit);

/* Checks such a string, if it lies in the heap. */
void dh_check_string(const void *string, size_t unit, size_t limit, bool *reported, struct dh_call call);

#endif
