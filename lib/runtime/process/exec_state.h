/* What one image of a process leaves to the next across exec: its errors, and its report files, which the
 * next one may have no right to open. They travel in a file under dh_exec_state_fd. */
#ifndef DH_PROCESS_EXEC_STATE_H
#define DH_PROCESS_EXEC_STATE_H

#include <stdbool.h>

/* Returns false if there is something to hand over, but no way. Withdraw it if the exec fails. */
bool dh_exec_state_save(void);
void dh_exec_state_discard(void);

/* At the start, before the report files are opened. */
void dh_exec_state_restore(void);

#endif
