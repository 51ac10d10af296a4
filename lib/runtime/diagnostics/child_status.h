/* How children tell the process that the user started what its verdict has to cover: by lines in a file.
 * Outside `dbgheap run` there is none, and these do nothing. */
#ifndef DH_DIAGNOSTICS_CHILD_STATUS_H
#define DH_DIAGNOSTICS_CHILD_STATUS_H

#include "inspect/results.h"

void dh_child_report_defect(void);
/* The child of a vfork may call it, and so may the first process itself, for a child that it spawns. */
void dh_child_report_unchecked(const char *program, const char *reason);

/* In the first process: adds those to the report, and removes the file. */
void dh_collect_from_children(struct dh_arena *arena, struct dh_report *report);

#endif
