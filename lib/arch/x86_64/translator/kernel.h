/* The translator's system calls. They bypass libc, so they leave errno alone and give a negated errno. */
#ifndef DH_TRANSLATOR_KERNEL_H
#define DH_TRANSLATOR_KERNEL_H

#include "arch/arch.h"
#include "base/basics.h"

#include <sys/syscall.h>

#define DH_KERNEL(name, ...) dh_raw_syscall(SYS_##name, (const long[DH_SYSTEM_CALL_ARGUMENTS]){__VA_ARGS__})

#endif
