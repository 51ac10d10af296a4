#include "readers/hw_watchpoint_probe.h"

#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

bool dh_hw_watchpoints_broken(void)
{
    static volatile uint64_t watched;
    struct perf_event_attr event = {.type = PERF_TYPE_BREAKPOINT,
                                    .size = sizeof event,
                                    .bp_type = HW_BREAKPOINT_W,
                                    .bp_addr = (uintptr_t)&watched,
                                    .bp_len = sizeof watched,
                                    .exclude_kernel = 1,
                                    .exclude_hv = 1};
    int counter = (int)syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    if (counter < 0)
        return false;
    uint64_t hits = 0;
    watched++;
    bool is_broken = read(counter, &hits, sizeof hits) == sizeof hits && !hits;
    close(counter);
    return is_broken;
}
