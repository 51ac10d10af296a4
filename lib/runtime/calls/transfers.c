#include "runtime/calls/transfers.h"

#include "base/procfs.h"
#include "runtime/blame/unset_bytes.h"
#include "runtime/calls/buffers.h"
#include "runtime/heap/guard_pages.h"
#include "runtime/traps/tripwires.h"

#include <limits.h>

static void check(struct dh_transfer *transfer, struct dh_touch touch)
{
    if (DH_UNLIKELY(touch.length > dh_room_for_kernel(touch.start)))
        dh_settle_touch(touch, &transfer->has_failed, transfer->call);
}

/* Asking the kernel is slow, and the stack and the heap are where such lists nearly always are. */
static bool can_follow(struct dh_transfer *transfer, const void *list, size_t size)
{
    enum { NEARBY_STACK = 16 << 10 };
    char last;
    if (!dh_process.checks_calls && dh_settings.guard_pages.mode == DH_GUARD_OFF)
        return false;
    check(transfer, DH_READS(list, size));
    if ((uint64_t)list - (uint64_t)transfer->call.frame < NEARBY_STACK || dh_room_at(list) != SIZE_MAX)
        return true;
    return list && dh_proc_read_memory(0, (uint64_t)list + size - 1, &last, 1) &&
           dh_proc_read_memory(0, (uint64_t)list, &last, 1);
}

void dh_transfer_vector(struct dh_transfer *transfer, const struct iovec *buffers, size_t count)
{
    transfer->buffers = buffers;
    transfer->count =
        count && count <= IOV_MAX && can_follow(transfer, buffers, count * sizeof *buffers) ? count : 0;
}

void dh_transfer_message(struct dh_transfer *transfer, const struct msghdr *message, bool is_input)
{
    transfer->count = 0;
    if (!can_follow(transfer, message, sizeof *message))
        return;
    if (!is_input) {
        check(transfer, DH_READS(message->msg_name, message->msg_namelen));
        check(transfer, DH_READS(message->msg_control, message->msg_controllen));
    }
    dh_transfer_vector(transfer, message->msg_iov, message->msg_iovlen);
}

void dh_check_output(struct dh_transfer *transfer)
{
    for (const struct iovec *buffer = transfer->buffers; buffer < transfer->buffers + transfer->count;
         buffer++) {
        check(transfer, DH_READS(buffer->iov_base, buffer->iov_len));
        if (DH_UNLIKELY(dh_settings.plan))
            dh_probe_output(buffer->iov_base, buffer->iov_len, transfer->call);
    }
}

static bool is_too_small(const struct iovec *buffer)
{
    return DH_UNLIKELY(buffer->iov_len > dh_room_for_kernel(buffer->iov_base));
}

void dh_prepare_input(const struct dh_transfer *transfer)
{
    dh_lift_tripwires(true);
    for (const struct iovec *buffer = transfer->buffers; buffer < transfer->buffers + transfer->count;
         buffer++)
        if (is_too_small(buffer))
            dh_open_way(
                DH_WRITES(buffer->iov_base, dh_min(buffer->iov_len, dh_room_at(buffer->iov_base) + DH_PAGE)));
}

void dh_check_input(struct dh_transfer *transfer, long count)
{
    /* Another thread may have freed a buffer while the call waited. */
    bool has_met_guard = count < 0 && errno == EFAULT;
    dh_lift_tripwires(false);
    size_t left = count < 0 ? 0 : (size_t)count;
    for (const struct iovec *buffer = transfer->buffers; buffer < transfer->buffers + transfer->count;
         buffer++) {
        size_t filled = has_met_guard ? buffer->iov_len : dh_min(left, buffer->iov_len);
        left -= dh_min(left, filled);
        if (!is_too_small(buffer))
            continue;
        if (filled > dh_room_at(buffer->iov_base))
            check(transfer, DH_WRITES(buffer->iov_base, filled));
        else
            dh_close_way(buffer->iov_base);
    }
}

void dh_check_strings(const char *uses, const long *words, struct dh_call call)
{
    bool has_failed = false;
    for (size_t i = 0; uses[i]; i++)
        if (uses[i] == 's')
            dh_check_string((const void *)words[i], 1, SIZE_MAX, &has_failed, call);
}

/* The way from a pointer to just beyond its room, if a guard page lies there; otherwise its length is 0. */
static struct dh_touch suspect_of(char use, long word)
{
    struct dh_place place;
    const void *pointer = (const void *)word;
    if ((use != 'r' && use != 'w') || !dh_locate(pointer, &place) || !dh_closed_pages(place).end ||
        place.record->state == DH_UNUSED)
        return (struct dh_touch){0};
    return (struct dh_touch){pointer, dh_closed_pages(place).end - (uint64_t)pointer, use == 'w', true};
}

bool dh_open_suspects(const char *uses, const long *words)
{
    bool any = false;
    for (size_t i = 0; uses[i]; i++) {
        struct dh_touch suspect = suspect_of(uses[i], words[i]);
        dh_open_way(suspect);
        any |= suspect.length != 0;
    }
    return any;
}

void dh_report_suspect(const char *uses, const long *words, struct dh_call call)
{
    struct dh_touch likeliest = {0};
    for (size_t i = 0; uses[i]; i++) {
        struct dh_touch suspect = suspect_of(uses[i], words[i]);
        if (suspect.length && dh_room_at(suspect.start) < dh_room_at(likeliest.start))
            likeliest = suspect;
    }
    dh_settle_touch(likeliest, &(bool){false}, call);
}

void dh_check_string_vector(char *const *strings, struct dh_call call)
{
    struct dh_transfer transfer = {.call = call};
    if (!can_follow(&transfer, strings, sizeof *strings))
        return;
    for (; *strings; strings++)
        dh_check_string(*strings, 1, SIZE_MAX, &transfer.has_failed, call);
}
