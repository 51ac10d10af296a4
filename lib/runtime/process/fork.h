/* Keeps the heap whole across fork, and gives the child a fresh start. */
#ifndef DH_PROCESS_FORK_H
#define DH_PROCESS_FORK_H

void dh_fork_init(void);

#endif
