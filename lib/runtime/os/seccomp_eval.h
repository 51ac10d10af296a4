/* The seccomp filters that the program has installed. A filter may kill for a call that it refuses, so the
 * runtime runs them on each of its own system calls first. */
#ifndef DH_OS_SECCOMP_EVAL_H
#define DH_OS_SECCOMP_EVAL_H

#include "arch/arch.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>

/* Returns what to give dh_sandbox_forget if the kernel then refuses the filter. */
size_t dh_sandbox_add(const struct sock_filter *code, size_t length);
void dh_sandbox_forget(size_t mark);

bool dh_is_sandboxed(void);
bool dh_sandbox_allows(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS]);

/* One of the runtime's own system calls. Like syscall(), it fails with -1 and errno; that is EPERM if a
 * filter would refuse it. */
long dh_system_call(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS]);
#define DH_SYSTEM_CALL(name, ...) \
    dh_system_call(SYS_##name, (const long[DH_SYSTEM_CALL_ARGUMENTS]){__VA_ARGS__})

#endif
