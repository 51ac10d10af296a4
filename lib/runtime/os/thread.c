#include "runtime/os/thread.h"

_Thread_local struct dh_tls dh_tls;

uint32_t dh_new_thread_id(void)
{
    static uint32_t latest;
    uint32_t id = 0;
    while (!id)
        id = __atomic_add_fetch(&latest, 1, __ATOMIC_RELAXED);
    return id;
}
