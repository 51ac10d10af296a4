#include "runtime/calls/syscall_args.h"

#include "runtime/heap/protection.h"
#include "runtime/os/lock.h"

static size_t bytes_to_compare(const struct dh_possible_write *write, struct dh_slot_ref slot)
{
    return dh_min(sizeof write->bytes,
                  (size_t)(slot.start + slot.span->desc.slot_size - write->first_bad_byte));
}

void dh_begin_possible_write(struct dh_possible_write *write, const void *pointer, size_t bound)
{
    struct dh_slot_ref slot;
    write->pointer = NULL;
    if (bound <= dh_accessible_size_for_kernel(pointer))
        return;
    bool taken = dh_lock();
    if (dh_locate(pointer, &slot) && slot.meta->state != DH_UNUSED &&
        (const char *)pointer < slot.start + slot.span->desc.slot_size &&
        (!dh_guard_range(slot).end || dh_guard_unprotect(slot, true))) {
        *write = (struct dh_possible_write){pointer, (const char *)pointer + dh_accessible_size(pointer),
                                            *slot.meta, ""};
        memcpy(write->bytes, write->first_bad_byte, bytes_to_compare(write, slot));
    }
    dh_unlock_if(taken);
}

/* The argument may have been no pointer at all, and then its slot can have changed meanwhile. */
void dh_end_possible_write(const struct dh_possible_write *write, bool *reported, struct dh_call call)
{
    struct dh_slot_ref slot;
    if (!write->pointer)
        return;
    bool taken = dh_lock();
    bool is_same_block = dh_locate(write->pointer, &slot) && slot.meta->number == write->meta.number &&
                         slot.meta->state == write->meta.state;
    size_t count = is_same_block ? bytes_to_compare(write, slot) : 0;
    /* Another thread's call may have protected it again. */
    bool is_written = count && (!dh_guard_range(slot).end || dh_is_readable(dh_guard_range(slot).start)) &&
                      memcmp(write->first_bad_byte, write->bytes, count) != 0;
    if (is_same_block && !is_written && dh_is_freed(*slot.meta))
        dh_guard_protect(slot);
    dh_unlock_if(taken);
    size_t length = (size_t)(write->first_bad_byte - write->pointer) + 1;
    if (is_written)
        dh_report_bad_access((struct dh_access){write->pointer, length, true, true}, reported, call);
}

/* A count may be an int, with anything in the upper half of its register. */
static size_t length_of(struct dh_arg arg, const long *words)
{
    if (!arg.size)
        return SIZE_MAX;
    return arg.count ? (size_t)((int)words[arg.count - 1] < 0 ? 0 : (int)words[arg.count - 1]) * arg.size
                     : arg.size;
}

bool dh_begin_kernel_call(struct dh_kernel_call *call, const struct dh_arg args[DH_MAX_CALL_ARGS],
                          const long words[DH_MAX_CALL_ARGS])
{
    bool needs_end = false;
    call->reported = false;
    for (size_t i = 0; i < DH_MAX_CALL_ARGS; i++) {
        const void *pointer = (const void *)words[i];
        call->writes[i].pointer = NULL;
        if (args[i].kind == DH_ARG_OTHER || !dh_is_in_heap(pointer))
            continue;
        if (args[i].kind == DH_ARG_STRING)
            dh_check_string(pointer, 1, SIZE_MAX, &call->reported, call->call);
        else if (args[i].kind == DH_ARG_MAY_BE_WRITTEN)
            dh_begin_possible_write(&call->writes[i], pointer, length_of(args[i], words));
        else
            dh_check_kernel_access(
                (struct dh_access){pointer, length_of(args[i], words), args[i].kind == DH_ARG_WRITTEN, false},
                &call->reported, call->call);
        needs_end |= call->writes[i].pointer != NULL;
    }
    return needs_end;
}

void dh_end_kernel_call(struct dh_kernel_call *call)
{
    for (size_t i = 0; i < DH_MAX_CALL_ARGS; i++)
        dh_end_possible_write(&call->writes[i], &call->reported, call->call);
}
