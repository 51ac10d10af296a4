/* Signal masks, as the kernel has them and as the program believes them to be.
 *
 * A fault that is blocked kills at once, so the real mask never blocks one. Which of them the program has
 * blocked is kept per thread, and counts only while the real mask blocks a stand-in, SIGSTKFLT, which Linux
 * never sends. So sigreturn, siglongjmp and setcontext, which restore the real mask behind our back, restore
 * the program's too. */
#ifndef DH_OS_SIGNAL_MASKS_H
#define DH_OS_SIGNAL_MASKS_H

#include "base/basics.h"

#include <signal.h>

/* glibc's signal for setuid: programs cannot block it, and debuggers pass it on silently. */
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

/* Blocks all that can wait, and returns the old mask. */
uint64_t dh_block_asynchronous_signals(void);

uint64_t dh_user_mask(uint64_t real);
uint64_t dh_real_mask(uint64_t user_mask);
/* The same for a mask that is about to be in force in this thread. */
uint64_t dh_set_user_mask(uint64_t user_mask);

/* Whether a signal frame could be put at [start, end). */
bool dh_is_writable(uint64_t start, uint64_t end);

/* Queues a signal for this thread again. It has to be blocked. */
bool dh_requeue_signal(const siginfo_t *info);
void dh_unblock_deferred_signals(void);

#endif
