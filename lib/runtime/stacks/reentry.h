/* Detects a call from inside one of the program's hooks. A plain flag would stay set if the hook throws or
 * calls longjmp. So the caller stores the address of a local variable in a thread-local marker before the
 * hook, and NULL after it. */
#ifndef DH_STACKS_REENTRY_H
#define DH_STACKS_REENTRY_H

#include <stdbool.h>

/* Whether the frame that set `marker` is still on the stack, below the program's code. */
bool dh_is_reentered(const void *marker);

#endif
