/* Many virtual machines accept hardware watchpoints and never fire them. */
#ifndef DH_READERS_HW_WATCHPOINT_PROBE_H
#define DH_READERS_HW_WATCHPOINT_PROBE_H

#include <stdbool.h>

/* Tries one on this process. False if the kernel does not let us try. */
bool dh_hw_watchpoints_broken(void);

#endif
