#include "runtime/os/thread.h"

_Thread_local struct dh_thread_state dh_thread;

uint32_t dh_assign_thread_id(void)
{
    static uint32_t latest;
    while (!dh_thread.id)
        dh_thread.id = __atomic_add_fetch(&latest, 1, __ATOMIC_RELAXED);
    return dh_thread.id;
}
