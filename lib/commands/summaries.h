/* The verbs that are about the whole heap: leaks, check, top and stats. */
#ifndef DH_COMMANDS_SUMMARIES_H
#define DH_COMMANDS_SUMMARIES_H

#include "commands/session.h"

void dh_command_leaks(struct dh_session *session);
void dh_command_check(struct dh_session *session);
void dh_command_top(struct dh_session *session);
void dh_command_stats(struct dh_session *session);

#endif
