/* Reporting and mending damaged blocks. The caller must not hold the lock. */
#ifndef DH_DIAGNOSTICS_DAMAGE_H
#define DH_DIAGNOSTICS_DAMAGE_H

#include "runtime/os/call.h"

/* Reports the damage that touches the block at `address`, charged to whichever block did it, and then
 * restores the guards, headers and links of all that it touched. So it is reported once, and the heap stays
 * usable. */
void dh_report_and_repair(const void *address, struct dh_call call);
void dh_report_and_repair_all(struct dh_call call);

/* Reports all damage that is new, and leaves it for a core or a debugger to see. */
void dh_report_all_damage(struct dh_call call, bool in_signal_handler);

/* _CrtCheckMemory: reports all damage as warnings and mends nothing. Returns whether there was none. */
bool dh_crt_check_memory(struct dh_call call);

#endif
