/* Stacks of our own. The program's may be a fiber's two kilobytes, or used up. */
#ifndef DH_OS_ALT_STACKS_H
#define DH_OS_ALT_STACKS_H

#include <signal.h>
#include <stdbool.h>

/* Runs `work` on a spare stack, with the signals that can wait blocked. Keeps errno. */
void dh_call_on_alt_stack(void (*work)(void *argument), void *argument);

/* Gives this thread a stack for signals, unless the program has given it one. */
void dh_provide_signal_stack(void);
bool dh_is_our_signal_stack(const stack_t *stack);

void dh_alt_stacks_reset_in_child(void);

#endif
