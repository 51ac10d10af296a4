/* Holds the lock across fork, so that the child gets a consistent heap, and resets the child's state. */
#ifndef DH_PROCESS_FORK_H
#define DH_PROCESS_FORK_H

#include <stdbool.h>

void dh_fork_init(void);

/* Call these around a libc function that allocates under a lock which fork takes too. The first returns false
 * if this thread has called it already. Both keep errno. */
bool dh_lock_out_forks(void);
void dh_allow_forks_if(bool taken);

#endif
