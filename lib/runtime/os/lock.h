/* The global lock ("the lock" in comments). It covers the block list, slabs, quarantine and tables. The
 * program's code never runs under it, except for a signal handler that cannot be deferred.
 *
 * With the option `parallel`, each thread heap also has a lock, which is enough for its small blocks. Taking
 * the global lock takes all of those too, so only the fast path has to know about them. */
#ifndef DH_OS_LOCK_H
#define DH_OS_LOCK_H

#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"

#include <sys/single_threaded.h>

bool dh_lock_contended(uint32_t id);
void dh_lock_thread_heaps(void);
void dh_unlock_thread_heaps(void);
bool dh_lock_thread_heap_contended(struct dh_thread_heap_state *heap);

DH_INLINE bool dh_holds_thread_heap(void)
{
    return dh_tls.locked_heap && __atomic_load_n(&dh_tls.locked_heap->lock, __ATOMIC_RELAXED) == dh_tls.id;
}

/* Returns false, and takes nothing, if this thread holds the lock already. */
DH_INLINE bool dh_lock(void)
{
    if (__libc_single_threaded) {
        if (DH_UNLIKELY(dh_heap_descriptor.lock))
            return false;
        dh_heap_descriptor.lock = 1;
        DH_COMPILER_BARRIER();
        return true;
    }
    uint32_t id = dh_thread_id();
    uint32_t unlocked = 0;
    if (DH_UNLIKELY(dh_holds_thread_heap()) ||
        (!__atomic_compare_exchange_n(&dh_heap_descriptor.lock, &unlocked, id, false, __ATOMIC_ACQUIRE,
                                      __ATOMIC_RELAXED) &&
         !dh_lock_contended(id)))
        return false;
    if (DH_UNLIKELY(dh_heap_descriptor.thread_heap_count))
        dh_lock_thread_heaps();
    return true;
}

/* Outside the runtime's own locked code, true means that a signal handler has interrupted a heap call. */
DH_INLINE bool dh_lock_is_mine(void)
{
    uint32_t owner = __atomic_load_n(&dh_heap_descriptor.lock, __ATOMIC_RELAXED);
    return (owner && (__libc_single_threaded || owner == dh_tls.id)) || dh_holds_thread_heap();
}

DH_INLINE void dh_unlock(void)
{
    if (DH_UNLIKELY(dh_heap_descriptor.thread_heap_count))
        dh_unlock_thread_heaps();
    __atomic_store_n(&dh_heap_descriptor.lock, 0, __ATOMIC_RELEASE);
    DH_COMPILER_BARRIER();
    if (DH_UNLIKELY(dh_tls.deferred_signals))
        dh_unblock_deferred_signals();
}

/* Like dh_lock, for one thread heap. A thread that wants the global lock has priority. */
DH_INLINE bool dh_lock_thread_heap(struct dh_thread_heap_state *heap)
{
    uint32_t unlocked = 0;
    if (DH_UNLIKELY(dh_holds_thread_heap()))
        return false;
    dh_tls.locked_heap = heap;
    DH_COMPILER_BARRIER();
    return DH_LIKELY(!__atomic_load_n(&dh_heap_descriptor.lock, __ATOMIC_RELAXED) &&
                     __atomic_compare_exchange_n(&heap->lock, &unlocked, dh_tls.id, false, __ATOMIC_ACQUIRE,
                                                 __ATOMIC_RELAXED)) ||
           dh_lock_thread_heap_contended(heap);
}

DH_INLINE void dh_unlock_thread_heap(struct dh_thread_heap_state *heap)
{
    __atomic_store_n(&heap->lock, 0, __ATOMIC_RELEASE);
    DH_COMPILER_BARRIER();
    dh_tls.locked_heap = NULL;
    if (DH_UNLIKELY(dh_tls.deferred_signals))
        dh_unblock_deferred_signals();
}

/* Roughly how long threads have waited for the global lock. */
uint64_t dh_microseconds_waited(void);

/* Undoes a dh_lock that returned `taken`. */
DH_INLINE void dh_unlock_if(bool taken)
{
    if (taken)
        dh_unlock();
}

/* The same after a long hold. It also lets waiting threads run. */
void dh_unlock_and_yield(bool taken);

void dh_lock_reset_in_child(void);

/* A lock for long waits, which holds its owner's id. The first returns false if this thread holds it already.
 * Both keep errno. */
bool dh_mutex_lock(uint32_t *mutex);
void dh_mutex_unlock_if(uint32_t *mutex, bool taken);

/* Sleeps while *word is `value`, for at most the time given. Keeps errno. */
void dh_futex_wait(uint32_t *word, uint32_t value, long microseconds);
void dh_futex_wake(uint32_t *word);
void dh_usleep(long microseconds);

#endif
