/* Tells a call from inside a hook from one that follows a hook's throw or longjmp. A plain flag would stay
 * set. Before calling the program, store the address of a local variable in a thread's marker; afterwards,
 * NULL. */
#ifndef DH_STACKS_REENTRY_H
#define DH_STACKS_REENTRY_H

#include <stdbool.h>

/* Whether the frame that set `marker` is still waiting for the program's code, which has now called us. */
bool dh_is_reentered(const void *marker);

#endif
