/* Reports about the instruction that a signal interrupted. */
#ifndef DH_REPORTING_ACCESS_H
#define DH_REPORTING_ACCESS_H

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

/* Reports that the interrupted instruction touches `address`, around or inside a freed block, and aborts if
 * on-error says so. Returns whether that is news. */
bool dh_report_access(const ucontext_t *context, uint64_t address, bool is_read);

/* Reports the crash, the damage in the heap and the summary. */
void dh_report_crash(int signal, const siginfo_t *info, const ucontext_t *context);

#endif
