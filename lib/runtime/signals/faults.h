/* The runtime's only signal handler. It first handles the runtime's own faults. It passes any other signal to
 * the program's handler, or reports it if it is fatal. */
#ifndef DH_SIGNALS_FAULTS_H
#define DH_SIGNALS_FAULTS_H

/* Installs it in front of the program's handlers, permanently. */
void dh_install_handlers(void);

/* Prepares this thread: unblocks the fault signals in the real mask, and provides a signal stack. */
void dh_thread_init(void);

#endif
