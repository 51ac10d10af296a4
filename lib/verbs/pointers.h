/* The verbs that follow pointers to a block: why and refs. */
#ifndef DH_VERBS_POINTERS_H
#define DH_VERBS_POINTERS_H

#include "verbs/session.h"

void dh_verb_why(struct dh_session *session);
void dh_verb_refs(struct dh_session *session);

#endif
