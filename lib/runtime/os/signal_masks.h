/* Signal masks: the real one that the kernel has, and the user mask that the program believes it has.
 *
 * A blocked fault signal kills the process, so the real mask never blocks one. The faults that the program
 * has blocked are stored per thread. They count as blocked only while the real mask blocks a proxy,
 * a signal that the program does not use. That is SIGSTKFLT at first, which Linux never sends. So sigreturn,
 * siglongjmp and setcontext, which restore the real mask without calling us, restore the user mask too. */
#ifndef DH_OS_SIGNAL_MASKS_H
#define DH_OS_SIGNAL_MASKS_H

#include "base/basics.h"

#include <signal.h>

/* glibc's internal signal for setuid. Programs cannot block it, and debuggers pass it on silently. */
enum { DH_SUSPEND_SIGNAL = 33 };

#define DH_SIGNAL_BIT(signal) (UINT64_C(1) << ((signal)-1))
#define DH_FAULT_SIGNALS \
    (DH_SIGNAL_BIT(SIGSEGV) | DH_SIGNAL_BIT(SIGBUS) | DH_SIGNAL_BIT(SIGILL) | DH_SIGNAL_BIT(SIGFPE) | \
     DH_SIGNAL_BIT(SIGSYS))

/* The kernel knows only the first word of a sigset_t. */
DH_INLINE uint64_t *dh_bits_of(sigset_t *set)
{
    return (uint64_t *)set;
}

/* Changes this thread's real mask as sigprocmask would, and returns the old one. Keeps errno. */
uint64_t dh_change_mask(int how, uint64_t bits);

/* Blocks every signal that can be deferred, and returns the old mask. */
uint64_t dh_block_asynchronous_signals(void);

/* Convert between the two masks. */
uint64_t dh_user_mask(uint64_t real);
uint64_t dh_real_mask(uint64_t user_mask);
/* Like dh_real_mask, and records the blocked faults: this thread is about to use the mask. */
uint64_t dh_set_user_mask(uint64_t user_mask);

/* The program has installed a handler for this signal. */
void dh_avoid_as_proxy(int signal);

bool dh_is_readable(uint64_t word);
/* Whether [start, end) is writable, which it tests by overwriting a word of each page. */
bool dh_is_writable(uint64_t start, uint64_t end);

/* Queues a signal for this thread again. The signal must be blocked. */
bool dh_requeue_signal(const siginfo_t *info);
void dh_unblock_deferred_signals(void);

#endif
