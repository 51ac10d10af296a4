/* The verbs that show blocks: blocks and block, and the two that the debugger scripts use. */
#ifndef DH_COMMANDS_BLOCKS_H
#define DH_COMMANDS_BLOCKS_H

#include "commands/session.h"

void dh_command_blocks(struct dh_session *session);
void dh_command_block(struct dh_session *session);
/* What is at an address, and what a fault there means. */
void dh_command_locate(struct dh_session *session);
void dh_command_fault(struct dh_session *session);

#endif
