/* The kernel fails a write to a protected page with EFAULT. Watched blocks have an address range of their
 * own, so a seccomp filter turns any of libc's system calls that has an argument in that range into a SIGSYS.
 *
 * A filter cannot tell an argument from a stale register, so almost any call may trap, and a trap is fatal if
 * SIGSYS is blocked or has no handler. libc's changes to the signal mask and to that handler therefore always
 * trap, and are emulated. */
#ifndef DH_SIGNALS_WATCH_SECCOMP_H
#define DH_SIGNALS_WATCH_SECCOMP_H

#include "arch/arch.h"
#include "base/mappings.h"

/* The signal's si_errno, which distinguishes it from traps of the program's own filters. */
enum { DH_WATCH_TRAP = 0x4D48 };

/* Does nothing the second time. The caller holds the lock, or is the only thread. */
void dh_install_watch_filter(void);

/* Covers the call's pointers to watched blocks, in its arguments and in its iovecs. Empty if it has none.
 * For an ioctl, it covers every watched block. */
struct dh_addr_range dh_watched_range_of_call(long number, const long *arguments);

/* Makes a trapped call as if from `context`, and returns the kernel's result. */
long dh_make_trapped_call(long number, const long *arguments, ucontext_t *context);

#endif
