/* Exported functions that stand in front of libc's, and pass their calls on. They are defined under other
 * names in C, so that neither libc's headers nor the compiler's built-ins have a say. */
#ifndef DH_API_INTERPOSE_H
#define DH_API_INTERPOSE_H

#include "arch/arch.h"
#include "runtime/os/call.h"
#include "runtime/os/process.h"
#include "runtime/os/real_functions.h"

#define DH_INTERPOSE(result, name, ...) \
    DH_REAL_FN(next_##name, #name, false); \
    result interposed_##name(__VA_ARGS__) __asm__(#name); \
    result interposed_##name(__VA_ARGS__)

/* The function that the program would have called without us. */
#define DH_REAL(name) ((__typeof__(&interposed_##name))dh_real(&next_##name))

/* For the functions that programs call by the million. A call is passed on without so much as a frame, unless
 * it `needs_checking`. Then it goes to the body that follows by a tail call, so that the program is that
 * body's caller too. So does a call before start-up, when there is no block yet, but the next function has to
 * be looked up. */
#define DH_INTERPOSE_IF(needs_checking, result, name, arguments, ...) \
    static __attribute__((noinline)) result checked_##name(__VA_ARGS__); \
    DH_INTERPOSE(result, name, __VA_ARGS__) \
    { \
        if (DH_LIKELY(!(needs_checking)) && DH_LIKELY(next_##name.address)) \
            return DH_REAL(name) arguments; \
        return checked_##name arguments; \
    } \
    static result checked_##name(__VA_ARGS__)

/* The same, for a function that is checked under the option check-calls. */
#define DH_INTERPOSE_UNLESS(is_harmless, ...) \
    DH_INTERPOSE_IF(DH_LIKELY(dh_process.checks_calls) && !(is_harmless), __VA_ARGS__)

/* The body that follows sees the arguments that came in integer registers as `words`, and the call's `frame`.
 */
#define DH_INTERPOSE_VARIADIC(name) \
    DH_REAL_FN(next_##name, #name, false); \
    DH_INLINE void check_##name(const long *words, dh_frame_ptr frame); \
    __attribute__((used)) static void *inspect_##name(const long *words, dh_frame_ptr frame) \
    { \
        check_##name(words, frame); \
        return dh_real(&next_##name); \
    } \
    DH_VARIADIC_FUNCTION(name, inspect_##name) \
    DH_INLINE void check_##name(const long *words, dh_frame_ptr frame)

/* Integer arguments lie in the same registers whatever their type, and surplus ones do no harm. So one body
 * can serve functions whose arguments it does not look at. */
#define DH_ARGS6 long a, long b, long c, long d, long e, long f
#define DH_PASS_ARGS6 a, b, c, d, e, f

/* The unit of the functions for wide characters. */
#define DH_WIDE sizeof(wchar_t)

/* The call that is being checked, under the name that the programmer wrote. */
#define DH_CALLER(name) ((struct dh_call){__builtin_frame_address(0), #name})

#endif
