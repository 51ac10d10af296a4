/* Passes on a call that gives the kernel pointers. */
#ifndef DH_API_SYSCALL_WRAPPER_H
#define DH_API_SYSCALL_WRAPPER_H

#include "runtime/api/interpose.h"
#include "runtime/calls/kernel_pointers.h"

/* Returns from the function that stands for `symbol`, whose words follow `uses`. Away from guard pages that
 * is a tail call, so what libc allocates in it is seen to be for the program. */
#define DH_RETURN_FROM_KERNEL(symbol, name, uses, ...) \
    do { \
        { \
            struct dh_kernel_call call = {DH_CHECKED(name), uses, {__VA_ARGS__}, false}; \
            if (dh_check_kernel_pointers(&call)) \
                return dh_call_past_guards(&call, (dh_any_function)dh_imported(&next_##symbol)); \
        } \
        return DH_NEXT(symbol)(__VA_ARGS__); \
    } while (0)

#endif
