/* Many virtual machines accept hardware watchpoints and never fire them. */
#ifndef DH_READERS_HARDWARE_H
#define DH_READERS_HARDWARE_H

#include <stdbool.h>

/* Tries one on this process. False if the kernel does not let us try. */
bool dh_hardware_watchpoints_are_dead(void);

#endif
