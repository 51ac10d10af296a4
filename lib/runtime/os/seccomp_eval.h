/* Evaluates the seccomp filters that the program has installed. A filter may kill the process for a call that
 * it refuses, so the runtime tests each of its own system calls here first. */
#ifndef DH_OS_SECCOMP_EVAL_H
#define DH_OS_SECCOMP_EVAL_H

#include "arch/arch.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>

/* Adds a filter. Returns the argument for dh_sandbox_forget, in case the kernel then refuses it. */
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
