/* Pointers that a call hands to the kernel, with no length that we know. The kernel answers a guard page with
 * EFAULT instead of a signal, so that has to be noticed here. A wild pointer is left to the kernel.
 *
 * `uses` has a letter for each of the call's words:
 *   s     a string
 *   R, W  an object that is read, or written
 *   r, w  an array that may be empty, or an object that may be ignored
 *   ?     perhaps a pointer
 *   -     none of these */
#ifndef DH_CALLS_SYSCALL_ARGS_H
#define DH_CALLS_SYSCALL_ARGS_H

#include "runtime/os/call.h"

/* syscall() takes the most. */
enum { DH_MAX_CALL_ARGS = 7 };
typedef long (*dh_any_function)(long, long, long, long, long, long, long);

struct dh_kernel_call {
    struct dh_call call;
    const char *arg_kinds;
    long words[DH_MAX_CALL_ARGS];
    bool reported; /* it has had its one error */
};

/* Checks the strings, and that no object has been freed. Returns whether the call could still run into a
 * guard page, and so has to be made by dh_retry_on_efault. Keeps errno. */
bool dh_check_kernel_pointers(struct dh_kernel_call *call);

/* Makes the call. If a guard page is what fails it, that is reported, and the result is that of a second try.
 */
long dh_retry_on_efault(struct dh_kernel_call *call, dh_any_function function);

/* Reports an object of unknown size if it lies in a freed block, unless *reported. Keeps errno. */
void dh_check_not_freed(const void *object, bool is_written, bool *reported, struct dh_call call);

#endif
