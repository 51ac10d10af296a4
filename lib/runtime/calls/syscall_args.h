/* Checks pointer arguments of system calls whose length we do not know. The kernel fails with EFAULT at a
 * guard page and sends no signal, so the access must be detected here. A wild pointer is left to the kernel.
 *
 * `arg_kinds` has a letter for each argument:
 *   s     a string
 *   R, W  an object that is read, or written
 *   r, w  an array that may be empty, or an object that may be ignored
 *   ?     perhaps a pointer
 *   -     none of these */
#ifndef DH_CALLS_SYSCALL_ARGS_H
#define DH_CALLS_SYSCALL_ARGS_H

#include "runtime/os/call.h"

/* syscall() has the most arguments. */
enum { DH_MAX_CALL_ARGS = 7 };
typedef long (*dh_any_function)(long, long, long, long, long, long, long);

struct dh_kernel_call {
    struct dh_call call;
    const char *arg_kinds;
    long words[DH_MAX_CALL_ARGS];
    bool reported; /* an error has been reported for this call */
};

/* Checks the strings, and that no object has been freed. Returns whether the call could still run into a
 * guard page, and so has to be made by dh_retry_on_efault. Keeps errno. */
bool dh_check_kernel_pointers(struct dh_kernel_call *call);

/* Makes the call. If it fails because of a guard page, this reports the access and repeats the call. */
long dh_retry_on_efault(struct dh_kernel_call *call, dh_any_function function);

/* Reports an object of unknown size if it lies in a freed block, unless *reported. Keeps errno. */
void dh_check_not_freed(const void *object, bool is_written, bool *reported, struct dh_call call);

#endif
