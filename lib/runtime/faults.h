/* The handler for SIGSEGV, SIGBUS and SIGABRT: guard pages, watched blocks and crashes. */
#ifndef DH_RUNTIME_FAULTS_H
#define DH_RUNTIME_FAULTS_H

#include "runtime/runtime.h"

#include <ucontext.h>

/* Handles the signals that have no handler yet. One that the program installs later replaces ours. */
void dh_faults_init(void);

/* Puts our SIGSEGV handler in front of the program's, which still gets every fault that is not ours. */
void dh_faults_come_first(void);

/* Reports that the interrupted instruction touches `address`, around or inside a freed block, and aborts if
 * on-error says so. Returns whether that is news. */
bool dh_report_access(const ucontext_t *context, uint64_t address, bool is_read);

#endif
