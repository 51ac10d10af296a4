/* The verbs that are about the whole heap: leaks, check, top and stats. */
#ifndef DH_VERBS_SUMMARIES_H
#define DH_VERBS_SUMMARIES_H

#include "verbs/session.h"

void dh_verb_leaks(struct dh_session *session);
void dh_verb_check(struct dh_session *session);
void dh_verb_top(struct dh_session *session);
void dh_verb_stats(struct dh_session *session);

#endif
