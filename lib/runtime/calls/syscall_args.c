#include "runtime/calls/syscall_args.h"

#include "runtime/calls/access_check.h"
#include "runtime/heap/protection.h"

void dh_check_not_freed(const void *object, bool is_written, bool *reported, struct dh_call call)
{
    struct dh_slot_ref slot;
    if (!dh_accessible_size_for_kernel(object) && dh_locate(object, &slot) && dh_is_freed(*slot.meta))
        dh_report_bad_access((struct dh_access){object, 1, is_written, true}, reported, call);
}

/* The range from a pointer argument to the end of its block's guard pages. Empty if there are none. */
static struct dh_access range_to_guard(const struct dh_kernel_call *call, size_t index)
{
    struct dh_slot_ref slot;
    char kind = call->arg_kinds[index];
    const void *pointer = (const void *)call->words[index];
    if (kind == '-' || kind == 's' || !dh_locate(pointer, &slot) || slot.meta->state == DH_UNUSED ||
        dh_guard_range(slot).end <= (uint64_t)pointer)
        return (struct dh_access){0};
    return (struct dh_access){pointer, dh_guard_range(slot).end - (uint64_t)pointer,
                              kind == 'w' || kind == 'W', true};
}

bool dh_check_kernel_pointers(struct dh_kernel_call *call)
{
    bool is_near_guard = false;
    for (size_t i = 0; call->arg_kinds[i]; i++) {
        char kind = call->arg_kinds[i];
        const void *pointer = (const void *)call->words[i];
        if (kind == '-' || !dh_is_in_heap(pointer))
            continue;
        if (kind == 's')
            dh_check_string(pointer, 1, SIZE_MAX, &call->reported, call->call);
        if (kind == 'R' || kind == 'W')
            dh_check_not_freed(pointer, kind == 'W', &call->reported, call->call);
        is_near_guard |= range_to_guard(call, i).length != 0;
    }
    return is_near_guard;
}

/* Returns false if the call has failed with EFAULT. */
static bool attempt(const struct dh_kernel_call *call, dh_any_function function, int errno_before,
                    long *result)
{
    const long *words = call->words;
    errno = 0;
    *result = function(words[0], words[1], words[2], words[3], words[4], words[5], words[6]);
    bool has_faulted = errno == EFAULT;
    if (!errno)
        errno = errno_before;
    return !has_faulted;
}

/* The argument not yet in `unprotected` that is closest to a guard page, or DH_MAX_CALL_ARGS if there is
 * none. */
static size_t next_candidate(const struct dh_kernel_call *call, unsigned unprotected)
{
    size_t likeliest = DH_MAX_CALL_ARGS;
    size_t least_room = SIZE_MAX;
    for (size_t i = 0; call->arg_kinds[i]; i++) {
        struct dh_access range = range_to_guard(call, i);
        if (!(unprotected >> i & 1) && range.length && dh_accessible_size(range.start) < least_room) {
            likeliest = i;
            least_room = dh_accessible_size(range.start);
        }
    }
    return likeliest;
}

/* Unprotects the pages of one argument, and repeats the call. For kind '?', it allows reads, then writes. */
static bool retry_with_arg_open(struct dh_kernel_call *call, size_t index, dh_any_function function,
                                int errno_before, long *result)
{
    struct dh_access range = range_to_guard(call, index);
    dh_unprotect_range(range);
    bool works = attempt(call, function, errno_before, result);
    if (!works && call->arg_kinds[index] == '?') {
        range.is_write = true;
        dh_unprotect_range(range);
        works = attempt(call, function, errno_before, result);
    }
    if (works)
        dh_report_bad_access(range, &call->reported, call->call);
    return works;
}

long dh_retry_on_efault(struct dh_kernel_call *call, dh_any_function function)
{
    int errno_before = errno;
    long result;
    if (attempt(call, function, errno_before, &result))
        return result;
    unsigned unprotected = 0;
    size_t candidate;
    while ((candidate = next_candidate(call, unprotected)) != DH_MAX_CALL_ARGS &&
           !retry_with_arg_open(call, candidate, function, errno_before, &result))
        unprotected |= 1U << candidate;
    for (size_t i = 0; i < DH_MAX_CALL_ARGS; i++)
        if (unprotected >> i & 1)
            dh_reprotect((const void *)call->words[i]);
    return result;
}
