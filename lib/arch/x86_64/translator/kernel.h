/* The translator's system calls. They bypass libc, so they leave errno alone and give a negated errno. */
#ifndef DH_TRANSLATOR_KERNEL_H
#define DH_TRANSLATOR_KERNEL_H

#include "arch/arch.h"
#include "base/basics.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>

#define DH_KERNEL(name, ...) dh_raw_syscall(SYS_##name, (const long[DH_SYSTEM_CALL_ARGUMENTS]){__VA_ARGS__})

/* Copies at least 8 bytes and at most a page of the program's memory, unless it cannot be read. The caller
 * has all signals blocked, so blocking more only tests the address. */
static inline bool dh_copy_readable(void *to, uint64_t from, size_t size)
{
    uint64_t last = from + size - sizeof(uint64_t);
    if (!from || DH_KERNEL(rt_sigprocmask, SIG_BLOCK, (long)from, 0, sizeof(uint64_t)) == -EFAULT ||
        (last != from && DH_KERNEL(rt_sigprocmask, SIG_BLOCK, (long)last, 0, sizeof(uint64_t)) == -EFAULT))
        return false;
    memcpy(to, (const void *)from, size);
    return true;
}

#endif
