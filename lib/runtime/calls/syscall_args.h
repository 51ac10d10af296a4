/* Checks the pointers that a call passes to the kernel. The kernel fails with EFAULT at a guard page and
 * sends no signal, and a call cannot be repeated, since it may have had effects. So everything is checked and
 * unprotected before the call. A wild pointer is left to the kernel. These functions keep errno. */
#ifndef DH_CALLS_SYSCALL_ARGS_H
#define DH_CALLS_SYSCALL_ARGS_H

#include "runtime/calls/access_check.h"

enum dh_arg_kind {
    DH_ARG_OTHER,
    DH_ARG_STRING,
    DH_ARG_READ,
    DH_ARG_WRITTEN,
    DH_ARG_MAY_BE_WRITTEN, /* in part or not at all, so only the bytes afterwards can tell */
};

/* An argument points to `size` bytes, or to as many elements of that size as argument number `count` says.
 * Arguments count from 1. A size of 0 is unknown. */
struct dh_arg {
    uint8_t kind;
    uint8_t count;
    uint16_t size;
};

/* The first bytes that a write must not reach, as they were before the call. */
struct dh_possible_write {
    const char *pointer; /* NULL if the write is sure to be valid */
    const char *first_bad_byte;
    struct dh_slot_meta meta;
    char bytes[16];
};

/* Call these around a call that writes at most `bound` bytes. A live block that may be too small loses its
 * guard page. */
void dh_begin_possible_write(struct dh_possible_write *write, const void *pointer, size_t bound);
void dh_end_possible_write(const struct dh_possible_write *write, bool *reported, struct dh_call call);

enum { DH_MAX_CALL_ARGS = 6 };

struct dh_kernel_call {
    struct dh_call call;
    bool reported; /* an error has been reported for this call */
    struct dh_possible_write writes[DH_MAX_CALL_ARGS];
};

/* Returns whether dh_end_kernel_call has to follow the call. Only `call->call` needs to be set. */
bool dh_begin_kernel_call(struct dh_kernel_call *call, const struct dh_arg args[DH_MAX_CALL_ARGS],
                          const long words[DH_MAX_CALL_ARGS]);
void dh_end_kernel_call(struct dh_kernel_call *call);

/* Checks one object that the kernel is sure to access, unless *reported. */
DH_INLINE void dh_check_kernel_access(struct dh_access access, bool *reported, struct dh_call call)
{
    if (DH_UNLIKELY(access.length > dh_accessible_size_for_kernel(access.start)))
        dh_report_bad_access(access, reported, call);
}

#endif
