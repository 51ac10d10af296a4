/* Turns what `blame` has seen of machine code into the program's own lines. */
#ifndef DH_INSPECT_LEAK_CAUSE_H
#define DH_INSPECT_LEAK_CAUSE_H

#include "inspect/results.h"

/* Starts the stack of the last use at the program's own frame. If an inlined function both got the address
 * and last used it, blames that function rather than the one that returned. The traces must be resolved. */
void dh_narrow_cause(struct dh_arena *arena, struct dh_leak_cause *cause);

#endif
