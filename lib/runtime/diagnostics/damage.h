/* Reports and repairs damaged blocks. The caller must not hold the lock. */
#ifndef DH_DIAGNOSTICS_DAMAGE_H
#define DH_DIAGNOSTICS_DAMAGE_H

#include "runtime/os/call.h"

/* Reports the damage that touches the block at `address`, and attributes it to the block that overflowed. It
 * then repairs every block affected, so that the damage is reported once and the heap stays usable. With
 * NULL, it does this for the whole heap. */
void dh_report_and_repair(const void *address, struct dh_call call);

/* Reports all new damage, and leaves it unrepaired for a core or a debugger to show. */
void dh_report_all_damage(struct dh_call call, bool in_signal_handler);

/* _CrtCheckMemory: reports all damage as warnings, and repairs nothing. Returns whether there was none. */
bool dh_crt_check_memory(struct dh_call call);

#endif
