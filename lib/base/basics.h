/* Macros and integer helpers that all layers use. */
#ifndef DH_BASE_BASICS_H
#define DH_BASE_BASICS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define DH_INLINE static inline __attribute__((always_inline))
#define DH_COLD __attribute__((cold, noinline))
#define DH_HIDDEN __attribute__((visibility("hidden")))
#define DH_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define DH_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define DH_COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* Stops the compiler from reordering stores, so that a debugger, a signal handler or a core dump sees them in
 * program order. */
#define DH_COMPILER_BARRIER() __atomic_signal_fence(__ATOMIC_SEQ_CST)

enum { DH_PAGE = 4096 };

DH_INLINE uint64_t dh_round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) & ~(unit - 1);
}

DH_INLINE uint64_t dh_min(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

DH_INLINE uint64_t dh_max(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

#endif
