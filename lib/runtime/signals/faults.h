/* The one signal handler: for guard pages, watched blocks, the program's own handlers and crashes, in that
 * order. */
#ifndef DH_SIGNALS_FAULTS_H
#define DH_SIGNALS_FAULTS_H

/* Puts it in front of the program's, for good. */
void dh_install_handlers(void);

/* Makes this thread ready for it: no fault is really blocked, and there is a stack to handle one on. */
void dh_thread_init(void);

#endif
