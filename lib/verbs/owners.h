/* The verb that shows who keeps the memory alive. */
#ifndef DH_VERBS_OWNERS_H
#define DH_VERBS_OWNERS_H

#include "verbs/session.h"

void dh_verb_owners(struct dh_session *session);

#endif
