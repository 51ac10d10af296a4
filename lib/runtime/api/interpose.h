/* Macros that define wrappers for libc's functions. A wrapper has another name in C and libc's name in
 * assembly, so that it conflicts with neither libc's declarations nor the compiler's built-ins. */
#ifndef DH_API_INTERPOSE_H
#define DH_API_INTERPOSE_H

#include "arch/arch.h"
#include "runtime/calls/io_check.h"
#include "runtime/calls/syscall_args.h"
#include "runtime/os/call.h"
#include "runtime/os/process.h"
#include "runtime/os/real_functions.h"

#define DH_INTERPOSE(result, name, ...) \
    DH_REAL_FN(next_##name, #name, false); \
    result interposed_##name(__VA_ARGS__) __asm__(#name); \
    result interposed_##name(__VA_ARGS__)

/* The function that the program would have called without us. */
#define DH_REAL(name) ((__typeof__(&interposed_##name))dh_real(&next_##name))

/* For very frequent calls. Unless it `needs_checking`, a call is forwarded without creating a frame.
 * Otherwise it tail-calls the body that follows, so the program is still that body's caller. A call before
 * start-up also goes to the body, which looks up the real function. */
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

/* The body that follows gets the arguments from the integer registers as `words`, and the call's `frame`. */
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

/* Integer arguments use the same registers whatever their type, and extra ones are harmless. So one wrapper
 * body can serve functions with different signatures. */
#define DH_ARGS6 long a, long b, long c, long d, long e, long f
#define DH_PASS_ARGS6 a, b, c, d, e, f

/* The size of a wide character. */
#define DH_WIDE sizeof(wchar_t)

/* The call that is being checked, under the name that the programmer wrote. */
#define DH_CALLER(name) ((struct dh_call){__builtin_frame_address(0), #name})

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

/* For a function that fills a buffer, and tells only afterwards how much it wrote. `buffers` is an expression
 * that fills in `io` from the arguments a to f. `received` computes the number of bytes written from the
 * function's `result`. */
#define DH_WRAP_READ(symbol, name, buffers, received) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        struct dh_io_call io = {.call = DH_CALLER(name)}; \
        buffers; \
        dh_prepare_input(&io); \
        long result = DH_REAL(symbol)(DH_PASS_ARGS6); \
        dh_check_input(&io, received); \
        return result; \
    }

/* These are for `buffers`. The second checks a string that the function reads. */
#define DH_BUFFER(start, length) \
    (io.buffers = &(struct iovec){(void *)(start), (size_t)(length)}, io.count = 1)
#define DH_STRING(start, unit, limit) \
    dh_check_string((const void *)(start), unit, limit, &io.reported, io.call)

/* For `received`, where the result is a string or NULL. */
DH_INLINE long dh_received_string(long string, size_t unit)
{
    return string && dh_accessible_size_for_kernel((const void *)string) != SIZE_MAX
               ? (long)dh_string_access((const void *)string, unit, SIZE_MAX).length
               : 0;
}

#endif
