/* Exported functions that stand in front of libc's, and pass their calls on. They are defined under other
 * names in C, so that neither libc's headers nor the compiler's built-ins have a say. */
#ifndef DH_API_INTERPOSE_H
#define DH_API_INTERPOSE_H

#include "runtime/os/call.h"
#include "runtime/os/imports.h"

#define DH_INTERPOSE(result, name, ...) \
    DH_IMPORT(next_##name, #name, false); \
    result interposed_##name(__VA_ARGS__) __asm__(#name); \
    result interposed_##name(__VA_ARGS__)

/* The function that the program would have called without us. */
#define DH_NEXT(name) ((__typeof__(&interposed_##name))dh_imported(&next_##name))

/* Integer arguments lie in the same registers whatever their type, and surplus ones do no harm. So one body
 * can serve functions whose arguments it does not look at. */
#define DH_WORDS long a, long b, long c, long d, long e, long f
#define DH_SAME_WORDS a, b, c, d, e, f

/* The call that is being checked, under the name that the programmer wrote. */
#define DH_CHECKED(name) ((struct dh_call){__builtin_frame_address(0), #name})

#endif
