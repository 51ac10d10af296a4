/* The verbs that follow pointers to a block: why and refs. */
#ifndef DH_COMMANDS_REFERENCES_H
#define DH_COMMANDS_REFERENCES_H

#include "commands/session.h"

void dh_command_why(struct dh_session *session);
void dh_command_refs(struct dh_session *session);

#endif
