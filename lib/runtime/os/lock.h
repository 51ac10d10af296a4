/* The one lock. It covers the list, the slabs, the quarantine and the tables. None of the program's code ever
 * runs under it, except a signal handler that could not be put off. */
#ifndef DH_OS_LOCK_H
#define DH_OS_LOCK_H

#include "runtime/os/descriptor.h"
#include "runtime/os/signal_masks.h"
#include "runtime/os/thread.h"

#include <sys/single_threaded.h>

bool dh_lock_contended(uint32_t id);

/* Returns false, and takes nothing, if this thread holds the lock already. */
DH_INLINE bool dh_lock(void)
{
    if (__libc_single_threaded) {
        if (DH_UNLIKELY(dh_published.busy))
            return false;
        dh_published.busy = 1;
        DH_IN_ORDER();
        return true;
    }
    uint32_t id = dh_thread_id();
    uint32_t unlocked = 0;
    return __atomic_compare_exchange_n(&dh_published.busy, &unlocked, id, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED) ||
           dh_lock_contended(id);
}

/* Outside the runtime's own locked code, true means that a signal handler has interrupted a heap call. */
DH_INLINE bool dh_lock_is_mine(void)
{
    uint32_t owner = __atomic_load_n(&dh_published.busy, __ATOMIC_RELAXED);
    return owner && (__libc_single_threaded || owner == dh_thread.id);
}

DH_INLINE void dh_unlock(void)
{
    __atomic_store_n(&dh_published.busy, 0, __ATOMIC_RELEASE);
    DH_IN_ORDER();
    if (DH_UNLIKELY(dh_thread.deferred_signals))
        dh_unblock_deferred_signals();
}

/* Undoes a dh_lock that may have been nested. */
DH_INLINE void dh_unlock_if(bool taken)
{
    if (taken)
        dh_unlock();
}

/* The same after holding the lock for long: lets the threads that wait have their turn. */
void dh_unlock_and_yield(bool taken);

void dh_lock_reset_in_child(void);

/* Sleeps while *word is `value`, for at most the time given. Keeps errno. */
void dh_futex_wait(uint32_t *word, uint32_t value, long microseconds);
void dh_futex_wake(uint32_t *word);
void dh_nap(long microseconds);

#endif
