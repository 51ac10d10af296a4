#include "runtime/calls/kernel_pointers.h"

#include "runtime/calls/buffers.h"
#include "runtime/heap/guard_pages.h"

void dh_check_object(const void *object, bool is_written, bool *has_failed, struct dh_call call)
{
    struct dh_slot_ref place;
    if (!dh_room_for_kernel(object) && dh_locate(object, &place) && dh_is_freed(*place.record))
        dh_settle_touch((struct dh_touch){object, 1, is_written, true}, has_failed, call);
}

/* The way from a word's pointer to the end of its block's guard pages. Its length is 0 if there are none. */
static struct dh_touch way_to_guard(const struct dh_kernel_call *call, size_t index)
{
    struct dh_slot_ref place;
    char use = call->uses[index];
    const void *pointer = (const void *)call->words[index];
    if (use == '-' || use == 's' || !dh_locate(pointer, &place) || place.record->state == DH_UNUSED ||
        dh_protected_range(place).end <= (uint64_t)pointer)
        return (struct dh_touch){0};
    return (struct dh_touch){pointer, dh_protected_range(place).end - (uint64_t)pointer,
                             use == 'w' || use == 'W', true};
}

bool dh_check_kernel_pointers(struct dh_kernel_call *call)
{
    bool is_near_guard = false;
    for (size_t i = 0; call->uses[i]; i++) {
        char use = call->uses[i];
        const void *pointer = (const void *)call->words[i];
        if (use == '-' || !dh_is_in_heap(pointer))
            continue;
        if (use == 's')
            dh_check_string(pointer, 1, SIZE_MAX, &call->has_failed, call->call);
        if (use == 'R' || use == 'W')
            dh_check_object(pointer, use == 'W', &call->has_failed, call->call);
        is_near_guard |= way_to_guard(call, i).length != 0;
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

/* Of the words that are not in `opened`, the one with the least room before a guard page, or DH_CALL_WORDS.
 */
static size_t next_suspect(const struct dh_kernel_call *call, unsigned opened)
{
    size_t likeliest = DH_CALL_WORDS;
    size_t least_room = SIZE_MAX;
    for (size_t i = 0; call->uses[i]; i++) {
        struct dh_touch way = way_to_guard(call, i);
        if (!(opened >> i & 1) && way.length && dh_room_at(way.start) < least_room) {
            likeliest = i;
            least_room = dh_room_at(way.start);
        }
    }
    return likeliest;
}

/* Opens the way of one word, and tries again. Where its use is not known, a read is the first guess. */
static bool is_culprit(struct dh_kernel_call *call, size_t index, dh_any_function function, int errno_before,
                       long *result)
{
    struct dh_touch way = way_to_guard(call, index);
    dh_open_way(way);
    bool works = attempt(call, function, errno_before, result);
    if (!works && call->uses[index] == '?') {
        way.is_write = true;
        dh_open_way(way);
        works = attempt(call, function, errno_before, result);
    }
    if (works)
        dh_settle_touch(way, &call->has_failed, call->call);
    return works;
}

long dh_call_past_guards(struct dh_kernel_call *call, dh_any_function function)
{
    int errno_before = errno;
    long result;
    if (attempt(call, function, errno_before, &result))
        return result;
    unsigned opened = 0;
    size_t suspect;
    while ((suspect = next_suspect(call, opened)) != DH_CALL_WORDS &&
           !is_culprit(call, suspect, function, errno_before, &result))
        opened |= 1U << suspect;
    for (size_t i = 0; i < DH_CALL_WORDS; i++)
        if (opened >> i & 1)
            dh_close_way((const void *)call->words[i]);
    return result;
}
