/* The state that survives exec: the errors found so far, and the fds of the report files, which the new
 * program may not be allowed to open. It is passed in a memory file at dh_exec_state_fd. */
#ifndef DH_PROCESS_EXEC_STATE_H
#define DH_PROCESS_EXEC_STATE_H

#include <stdbool.h>

/* Returns false if there are errors and they cannot be passed on. Discard the state if the exec fails. */
bool dh_exec_state_save(void);
void dh_exec_state_discard(void);

/* At the start, before the report files are opened. */
void dh_exec_state_restore(void);

#endif
