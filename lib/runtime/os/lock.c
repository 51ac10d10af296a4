/* Moving the lock and the list head between cores costs several times the work done under the lock. So a
 * thread that finds the lock taken backs off, and the owner continues with a warm cache. Waiters poll with
 * timed sleeps, which saves an atomic operation in the unlock. */
#include "runtime/os/lock.h"

#include "format/block.h"
#include "runtime/os/seccomp_eval.h"

#include <linux/futex.h>
#include <time.h>

enum {
    SPIN_ROUNDS = 3,
    PAUSES_PER_ROUND = 400,
    MICROSECONDS_PER_ROUND = 10,
    THREAD_HEAP_SPINS = 300,
    FIRST_SLEEP_US = 50,
    LONGEST_SLEEP_US = 3200
};

static uint32_t sleepers;
static uint64_t microseconds_waited;

void dh_futex_wait(uint32_t *word, uint32_t value, long microseconds)
{
    int saved = errno;
    struct timespec timeout = {microseconds / 1000000, microseconds % 1000000 * 1000};
    DH_SYSTEM_CALL(futex, (long)word, FUTEX_WAIT_PRIVATE, value, (long)&timeout);
    errno = saved;
}

void dh_futex_wake(uint32_t *word)
{
    int saved = errno;
    DH_SYSTEM_CALL(futex, (long)word, FUTEX_WAKE_PRIVATE, INT32_MAX);
    errno = saved;
}

void dh_usleep(long microseconds)
{
    dh_futex_wait(&(uint32_t){0}, 0, microseconds);
}

bool dh_mutex_lock(uint32_t *mutex)
{
    enum { RETRY_MICROSECONDS = 10000 };
    uint32_t id = dh_thread_id();
    for (uint32_t owner = 0;
         !__atomic_compare_exchange_n(mutex, &owner, id, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
         owner = 0) {
        if (owner == id)
            return false;
        dh_futex_wait(mutex, owner, RETRY_MICROSECONDS);
    }
    return true;
}

void dh_mutex_unlock_if(uint32_t *mutex, bool taken)
{
    if (!taken)
        return;
    __atomic_store_n(mutex, 0, __ATOMIC_RELEASE);
    if (!__libc_single_threaded)
        dh_futex_wake(mutex);
}

static bool try_lock(uint32_t id)
{
    uint32_t unlocked = 0;
    return __atomic_compare_exchange_n(&dh_heap_descriptor.lock, &unlocked, id, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

bool dh_lock_contended(uint32_t id)
{
    if (__atomic_load_n(&dh_heap_descriptor.lock, __ATOMIC_RELAXED) == id)
        return false;
    for (int round = 0; round < SPIN_ROUNDS; round++) {
        for (int i = 0; i < PAUSES_PER_ROUND; i++)
            DH_SPIN_PAUSE();
        if (try_lock(id)) {
            microseconds_waited += (uint64_t)(round + 1) * MICROSECONDS_PER_ROUND;
            return true;
        }
    }
    __atomic_add_fetch(&sleepers, 1, __ATOMIC_RELAXED);
    uint64_t slept = 0;
    for (long sleep = FIRST_SLEEP_US; !try_lock(id);
         sleep = (long)dh_min((uint64_t)sleep * 2, LONGEST_SLEEP_US)) {
        uint32_t owner = __atomic_load_n(&dh_heap_descriptor.lock, __ATOMIC_RELAXED);
        if (owner)
            dh_futex_wait(&dh_heap_descriptor.lock, owner, sleep);
        slept += owner ? (uint64_t)sleep : 0;
    }
    microseconds_waited += slept;
    __atomic_sub_fetch(&sleepers, 1, __ATOMIC_RELAXED);
    return true;
}

uint64_t dh_microseconds_waited(void)
{
    return microseconds_waited;
}

/* A thread heap is locked for tens of nanoseconds, unless its owner has been preempted. */
static void acquire_thread_heap(struct dh_thread_heap_state *heap, bool yields_to_global)
{
    for (int tries = 0;; tries++) {
        uint32_t unlocked = 0;
        if (!(yields_to_global && __atomic_load_n(&dh_heap_descriptor.lock, __ATOMIC_RELAXED)) &&
            !__atomic_load_n(&heap->lock, __ATOMIC_RELAXED) &&
            __atomic_compare_exchange_n(&heap->lock, &unlocked, dh_tls.id, false, __ATOMIC_ACQUIRE,
                                        __ATOMIC_RELAXED))
            return;
        if (tries < THREAD_HEAP_SPINS)
            DH_SPIN_PAUSE();
        else
            dh_usleep(FIRST_SLEEP_US);
    }
}

bool dh_lock_thread_heap_contended(struct dh_thread_heap_state *heap)
{
    if (__atomic_load_n(&dh_heap_descriptor.lock, __ATOMIC_RELAXED) == dh_tls.id) {
        dh_tls.locked_heap = NULL;
        return false;
    }
    acquire_thread_heap(heap, true);
    return true;
}

/* Also merges their counters and takes back their unused numbers. The descriptor's counters are then exact,
 * and every later block gets a higher number than every earlier one. */
void dh_lock_thread_heaps(void)
{
    struct dh_counters *counters = &dh_heap_descriptor.counters;
    for (uint64_t i = 0; i < dh_heap_descriptor.thread_heap_count; i++)
        acquire_thread_heap((struct dh_thread_heap_state *)dh_heap_descriptor.thread_heaps[i], false);
    for (uint64_t i = 0; i < dh_heap_descriptor.thread_heap_count; i++) {
        struct dh_thread_heap_state *heap = (struct dh_thread_heap_state *)dh_heap_descriptor.thread_heaps[i];
        dh_add_counters(counters, &heap->counters);
        heap->counters = (struct dh_counters){0};
        if (heap->end_number == (uint64_t)_lRequestCurr &&
            heap->next_number >= dh_heap_descriptor.number_floor)
            _lRequestCurr = (long)heap->next_number;
        else
            dh_heap_descriptor.skipped_numbers += heap->end_number - heap->next_number;
        heap->next_number = heap->end_number = 0;
    }
    counters->peak_bytes = dh_max(counters->peak_bytes, dh_bytes_in_use(counters));
}

void dh_unlock_thread_heaps(void)
{
    for (uint64_t i = 0; i < dh_heap_descriptor.thread_heap_count; i++)
        __atomic_store_n(&((struct dh_thread_heap_state *)dh_heap_descriptor.thread_heaps[i])->lock, 0,
                         __ATOMIC_RELEASE);
}

void dh_unlock_and_yield(bool taken)
{
    dh_unlock_if(taken);
    if (!taken || !__atomic_load_n(&sleepers, __ATOMIC_RELAXED))
        return;
    dh_futex_wake(&dh_heap_descriptor.lock);
    dh_usleep(FIRST_SLEEP_US);
}

void dh_lock_reset_in_child(void)
{
    sleepers = 0;
    microseconds_waited = 0;
}
