/* Alternate stacks for the runtime. The program's stack may be a tiny fiber stack, or already overflowed. */
#ifndef DH_OS_ALT_STACKS_H
#define DH_OS_ALT_STACKS_H

#include <signal.h>
#include <stdbool.h>

/* Runs `work` on an alternate stack, with asynchronous signals blocked. Keeps errno. */
void dh_call_on_alt_stack(void (*work)(void *argument), void *argument);

/* Gives this thread a stack for signals, unless the program has given it one. */
void dh_provide_signal_stack(void);
bool dh_is_our_signal_stack(const stack_t *stack);

void dh_alt_stacks_reset_in_child(void);

#endif
