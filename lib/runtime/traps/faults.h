/* The handler for SIGSEGV, SIGBUS and SIGABRT: guard pages, watched blocks and crashes. */
#ifndef DH_TRAPS_FAULTS_H
#define DH_TRAPS_FAULTS_H

/* Handles the signals that have no handler yet. One that the program installs later replaces ours. */
void dh_faults_init(void);

/* Puts our SIGSEGV handler in front of the program's, which still gets every fault that is not ours. */
void dh_faults_come_first(void);

#endif
