/* Holds the lock across fork, so that the child gets a consistent heap, and resets the child's state. */
#ifndef DH_PROCESS_FORK_H
#define DH_PROCESS_FORK_H

void dh_fork_init(void);

#endif
