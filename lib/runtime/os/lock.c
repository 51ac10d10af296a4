/* Handing the lock and the list's head from core to core costs several times the work done under it. So a
 * thread that meets the lock taken stays away for a while, and the owner runs on with everything in its
 * cache. Waiters poll, with timed sleeps, which spares the unlock an atomic operation. */
#include "runtime/os/lock.h"

#include "runtime/os/sandbox.h"

#include <linux/futex.h>
#include <time.h>

enum { SPIN_ROUNDS = 3, PAUSES_PER_ROUND = 400, FIRST_SLEEP_US = 50, LONGEST_SLEEP_US = 3200 };

static uint32_t sleepers;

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

void dh_nap(long microseconds)
{
    dh_futex_wait(&(uint32_t){0}, 0, microseconds);
}

static bool try_lock(uint32_t id)
{
    uint32_t unlocked = 0;
    return __atomic_compare_exchange_n(&dh_published.busy, &unlocked, id, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

bool dh_lock_contended(uint32_t id)
{
    if (__atomic_load_n(&dh_published.busy, __ATOMIC_RELAXED) == id)
        return false;
    for (int round = 0; round < SPIN_ROUNDS; round++) {
        for (int i = 0; i < PAUSES_PER_ROUND; i++)
            DH_SPIN_PAUSE();
        if (try_lock(id))
            return true;
    }
    __atomic_add_fetch(&sleepers, 1, __ATOMIC_RELAXED);
    for (long sleep = FIRST_SLEEP_US; !try_lock(id);
         sleep = (long)dh_min((uint64_t)sleep * 2, LONGEST_SLEEP_US)) {
        uint32_t owner = __atomic_load_n(&dh_published.busy, __ATOMIC_RELAXED);
        if (owner)
            dh_futex_wait(&dh_published.busy, owner, sleep);
    }
    __atomic_sub_fetch(&sleepers, 1, __ATOMIC_RELAXED);
    return true;
}

void dh_unlock_and_yield(bool taken)
{
    dh_unlock_if(taken);
    if (!taken || !__atomic_load_n(&sleepers, __ATOMIC_RELAXED))
        return;
    dh_futex_wake(&dh_published.busy);
    dh_nap(FIRST_SLEEP_US);
}

void dh_lock_reset_in_child(void)
{
    sleepers = 0;
}
