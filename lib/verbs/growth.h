/* The verb that compares two looks at a heap. It opens them itself. */
#ifndef DH_VERBS_GROWTH_H
#define DH_VERBS_GROWTH_H

#include "verbs/session.h"

void dh_verb_growth(struct dh_session *session);

#endif
