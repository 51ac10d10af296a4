/* The end of a process, and its exit status. */
#ifndef DH_PROCESS_EXIT_H
#define DH_PROCESS_EXIT_H

void dh_exit_init(void);

/* For _exit: makes the exit report if there should be one, and ends the process. */
_Noreturn void dh_exit_at_once(int status);

#endif
