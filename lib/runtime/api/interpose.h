/* Macros that define wrappers for libc's functions, which os/redirect.h installs. A file that includes this
 * first defines DH_WRAPPERS_NEED, as an enum dh_need. */
#ifndef DH_API_INTERPOSE_H
#define DH_API_INTERPOSE_H

#include "arch/arch.h"
#include "runtime/calls/io_check.h"
#include "runtime/calls/syscall_args.h"
#include "runtime/os/call.h"
#include "runtime/os/process.h"
#include "runtime/os/redirect.h"

#define DH_DECLARE_WRAPPER(result, id, name, is_old_version, ...) \
    result dh_wrapper_##id(__VA_ARGS__) DH_HIDDEN; \
    DH_LIBC_FUNCTION(libc_##id, #name, (void (*)(void))dh_wrapper_##id, DH_WRAPPERS_NEED, is_old_version)

#define DH_INTERPOSE(result, name, ...) \
    DH_DECLARE_WRAPPER(result, name, name, false, __VA_ARGS__); \
    result dh_wrapper_##name(__VA_ARGS__)
/* For the version of a function that old binaries get. Its body calls DH_REAL(old_name). */
#define DH_INTERPOSE_OLD(result, name, ...) \
    DH_DECLARE_WRAPPER(result, old_##name, name, true, __VA_ARGS__); \
    result dh_wrapper_old_##name(__VA_ARGS__)

#define DH_EXPORT_WRAPPER(name) \
    __asm__(".pushsection .text\n.globl " #name "\n.type " #name ", @function\n" #name \
            ": " DH_JUMP_INSTRUCTION " dh_wrapper_" #name "\n.popsection");

/* The function that the program would have called without us. */
#define DH_REAL(name) ((__typeof__(&dh_wrapper_##name))libc_##name.address)

/* For very frequent calls. One that `is_harmless` is forwarded without creating a frame. Otherwise it
 * tail-calls the body that follows, so the program is still that body's caller. */
#define DH_INTERPOSE_UNLESS(is_harmless, result, name, arguments, ...) \
    static __attribute__((noinline)) result checked_##name(__VA_ARGS__); \
    DH_INTERPOSE(result, name, __VA_ARGS__) \
    { \
        if (DH_LIKELY(is_harmless)) \
            return DH_REAL(name) arguments; \
        return checked_##name arguments; \
    } \
    static result checked_##name(__VA_ARGS__)

/* The body that follows gets the arguments from the integer registers as `words`, and the call's `frame`. */
#define DH_INTERPOSE_VARIADIC(name) \
    DH_DECLARE_WRAPPER(void, name, name, false, void); \
    DH_INLINE void check_##name(const long *words, dh_frame_ptr frame); \
    __attribute__((used)) static void *inspect_##name(const long *words, dh_frame_ptr frame) \
    { \
        check_##name(words, frame); \
        return libc_##name.address; \
    } \
    DH_VARIADIC_FUNCTION(dh_wrapper_##name, inspect_##name) \
    DH_INLINE void check_##name(const long *words, dh_frame_ptr frame)

/* Integer arguments use the same registers whatever their type, and extra ones are harmless. So one wrapper
 * body can serve functions with different signatures. */
#define DH_ARGS6 long a, long b, long c, long d, long e, long f
#define DH_PASS_ARGS6 a, b, c, d, e, f

/* The size of a wide character. */
#define DH_WIDE sizeof(wchar_t)

/* The call that is being checked, under the name that the programmer wrote. */
#define DH_CALLER(name) ((struct dh_call){__builtin_frame_address(0), #name})

/* What an argument of a system call is. `n` is the number of the argument that counts the elements, from 1.
 */
#define INT ((struct dh_arg){DH_ARG_OTHER, 0, 0})
#define STR ((struct dh_arg){DH_ARG_STRING, 0, 0})
#define INS(n, type) ((struct dh_arg){DH_ARG_READ, n, sizeof(type)})
#define OUTS(n, type) ((struct dh_arg){DH_ARG_WRITTEN, n, sizeof(type)})
#define UP_TO(n, type) ((struct dh_arg){DH_ARG_MAY_BE_WRITTEN, n, sizeof(type)})
#define IN(type) INS(0, type)
#define OUT(type) OUTS(0, type)
#define MAYBE(type) UP_TO(0, type)
#define ANY ((struct dh_arg){DH_ARG_MAY_BE_WRITTEN, 0, 0}) /* perhaps a pointer, to anything */

/* Checks the arguments a to f, which `args` describes, and returns the result of `real_call`. That is a tail
 * call if it can be, so that what libc allocates in it has the program as its caller. */
#define DH_CHECK_SYSCALL(name, real_call, args) \
    do { \
        { \
            struct dh_kernel_call call; \
            call.call = DH_CALLER(name); \
            if (dh_begin_kernel_call(&call, args, (const long[]){DH_PASS_ARGS6})) { \
                long result = real_call; \
                dh_end_kernel_call(&call); \
                return result; \
            } \
        } \
        return real_call; \
    } while (0)
#define DH_FORWARD_SYSCALL(symbol, name, ...) \
    DH_CHECK_SYSCALL(name, DH_REAL(symbol)(DH_PASS_ARGS6), \
                     ((const struct dh_arg[DH_MAX_CALL_ARGS]){__VA_ARGS__}))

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
