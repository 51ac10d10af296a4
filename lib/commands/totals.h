/* Live bytes by a name: top --by line and top --by type. */
#ifndef DH_COMMANDS_TOTALS_H
#define DH_COMMANDS_TOTALS_H

#include "commands/session.h"

enum { DH_BY_STACK, DH_BY_LINE, DH_BY_TYPE };

struct dh_total {
    const char *name; /* NULL for the unknown */
    const char *function;
    struct dh_amount amount;
};
typedef DH_ARRAY(struct dh_total) dh_totals;

dh_totals dh_total_by_type(struct dh_session *session);
/* The groups' stacks must be resolved. */
dh_totals dh_total_by_line(struct dh_session *session, const dh_block_groups *groups);
void dh_write_top_totals(struct dh_session *session, dh_totals totals);

/* What every form of top ends with. */
void dh_end_top(struct dh_session *session, struct dh_amount all, uint64_t left_out);

#endif
