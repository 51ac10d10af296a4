/* The kernel fails a write to a protected page with EFAULT. A seccomp filter turns each of libc's system
 * calls that could write to a watched block into a SIGSYS instead. */
#ifndef DH_SIGNALS_WATCH_SECCOMP_H
#define DH_SIGNALS_WATCH_SECCOMP_H

/* The signal's si_errno, which distinguishes it from traps of the program's own filters. */
enum { DH_WATCH_TRAP = 0x4D48 };

void dh_install_watch_filter(void);

#endif
