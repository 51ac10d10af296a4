/* Checks the buffers of a library call against the blocks that they point into. A bad call gets one report,
 * and then runs as it would without guard pages. These functions keep errno. */
#ifndef DH_CALLS_ACCESS_CHECK_H
#define DH_CALLS_ACCESS_CHECK_H

#include "runtime/heap/lookup.h"
#include "runtime/os/process.h"

/* A range of memory that the call may read or write. */
struct dh_access {
    const void *start;
    size_t length;
    bool is_write;
    bool is_open_ended; /* it scans for a terminator, so its length is not reported */
};
#define DH_READS(start, length) ((struct dh_access){(const void *)(start), length, false, false})
#define DH_WRITES(start, length) ((struct dh_access){(const void *)(start), length, true, false})
#define DH_SCANS(start, length) ((struct dh_access){(const void *)(start), length, false, true})

/* The kernel fails with EFAULT at a guard page. So this checks guarded blocks even with check-calls=no. */
size_t dh_accessible_size_for_kernel(const void *pointer);

/* If the access is out of bounds: reports it unless *reported is set, sets that, and unprotects its pages. */
void dh_report_bad_access(struct dh_access access, bool *reported, struct dh_call call);
void dh_report_bad_copy(struct dh_access first, struct dh_access second, bool may_overlap,
                        struct dh_call call);

/* For a write whose length is known only afterwards. Unprotect the pages first, and protect them again if the
 * write stayed in bounds. */
void dh_unprotect_range(struct dh_access access);
void dh_reprotect(const void *start);

DH_INLINE void dh_check_access(struct dh_access access, struct dh_call call)
{
    if (DH_UNLIKELY(access.length > dh_accessible_size(access.start)))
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
    if (DH_UNLIKELY(first.length > dh_accessible_size(first.start) ||
                    second.length > dh_accessible_size(second.start) ||
                    (!may_overlap && dh_ranges_overlap(first, second))))
        dh_report_bad_copy(first, second, may_overlap, call);
}

/* Call these around a scan whose length is known only afterwards. A guard page that it hits is unprotected
 * without a report, and the check after the scan reports the access. */
DH_INLINE void dh_mute_faults(void)
{
    dh_tls.faults_muted = true;
    DH_COMPILER_BARRIER();
}

DH_INLINE void dh_unmute_faults(void)
{
    DH_COMPILER_BARRIER();
    dh_tls.faults_muted = false;
}

/* The bytes read from a string: up to and including its terminator, or `limit` characters of `unit` bytes. */
struct dh_access dh_string_access(const void *string, size_t unit, size_t limit);

/* Checks such a string, if it lies in the heap. */
void dh_check_string(const void *string, size_t unit, size_t limit, bool *reported, struct dh_call call);

#endif
