/* The one signal handler: for guard pages, watched blocks, the program's own handlers and crashes, in that
 * order. */
#ifndef DH_TRAPS_FAULTS_H
#define DH_TRAPS_FAULTS_H

/* Puts it in front of the program's, for good. */
void dh_trap_signals(void);

/* Makes this thread ready for it: no fault is really blocked, and there is a stack to handle one on. */
void dh_adopt_thread(void);

#endif
