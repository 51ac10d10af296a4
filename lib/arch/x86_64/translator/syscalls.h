/* The system calls that the translator must see: those that map code, start threads, handle signals, or take
 * away something that translation needs. */
#ifndef DH_TRANSLATOR_SYSCALLS_H
#define DH_TRANSLATOR_SYSCALLS_H

#include <stdint.h>

void dh_syscalls_init(void);
/* The thread is about to make the system call at `pc`. Returns where it goes on, which is `unchanged` if the
 * call is to be made as it is. */
uint64_t dh_intercept_syscall(uint64_t pc, uint64_t flags, uint64_t unchanged);

#endif
