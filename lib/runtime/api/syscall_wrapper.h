/* The body of a wrapper for a call that passes pointers to the kernel. */
#ifndef DH_API_SYSCALL_WRAPPER_H
#define DH_API_SYSCALL_WRAPPER_H

#include "runtime/api/interpose.h"
#include "runtime/calls/syscall_args.h"

/* Checks the arguments, calls the real `symbol`, and returns its result. Unless a guard page is near, that is
 * a tail call, so that what libc allocates in it has the program as its caller. */
#define DH_FORWARD_SYSCALL(symbol, name, arg_kinds, ...) \
    do { \
        { \
            struct dh_kernel_call call = {DH_CALLER(name), arg_kinds, {__VA_ARGS__}, false}; \
            if (dh_check_kernel_pointers(&call)) \
                return dh_retry_on_efault(&call, (dh_any_function)dh_real(&next_##symbol)); \
        } \
        return DH_REAL(symbol)(__VA_ARGS__); \
    } while (0)

#endif
