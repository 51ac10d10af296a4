/* Many virtual machines accept hardware watchpoints and never fire them. */
#ifndef DH_READERS_HW_WATCHPOINT_PROBE_H
#define DH_READERS_HW_WATCHPOINT_PROBE_H

#include <stdbool.h>

/* Tests a watchpoint on this process. Returns false if it fires, or if the kernel does not allow the test. */
bool dh_hw_watchpoints_broken(void);

#endif
