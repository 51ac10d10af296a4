/* The functions that run the commands in commands/table.c. The session's heap is open, except for growth,
 * which opens its two snapshots itself. */
#ifndef DH_COMMANDS_HANDLERS_H
#define DH_COMMANDS_HANDLERS_H

#include "commands/session.h"

void dh_command_leaks(struct dh_session *session);
void dh_command_check(struct dh_session *session);
void dh_command_stats(struct dh_session *session);
void dh_command_blocks(struct dh_session *session);
void dh_command_block(struct dh_session *session);
void dh_command_why(struct dh_session *session);
void dh_command_refs(struct dh_session *session);
void dh_command_top(struct dh_session *session);
void dh_command_owners(struct dh_session *session);
void dh_command_growth(struct dh_session *session);

/* For the debugger scripts: the block at an address, and the report for a fault there. */
void dh_command_locate(struct dh_session *session);
void dh_command_fault(struct dh_session *session);
/* For them too: what to change so that the threads in the code cache go on natively. */
void dh_command_translated_threads(struct dh_session *session);

#endif
