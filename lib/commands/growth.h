/* The verb that compares two looks at a heap. It opens them itself. */
#ifndef DH_COMMANDS_GROWTH_H
#define DH_COMMANDS_GROWTH_H

#include "commands/session.h"

void dh_command_growth(struct dh_session *session);

#endif
