/* The verb that shows who keeps the memory alive. */
#ifndef DH_COMMANDS_OWNERS_H
#define DH_COMMANDS_OWNERS_H

#include "commands/session.h"

void dh_command_owners(struct dh_session *session);

#endif
