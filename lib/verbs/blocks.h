/* The verbs that show blocks: blocks and block, and the two that the debugger scripts use. */
#ifndef DH_VERBS_BLOCKS_H
#define DH_VERBS_BLOCKS_H

#include "verbs/session.h"

void dh_verb_blocks(struct dh_session *session);
void dh_verb_block(struct dh_session *session);
/* What is at an address, and what a fault there means. */
void dh_verb_locate(struct dh_session *session);
void dh_verb_fault(struct dh_session *session);

#endif
