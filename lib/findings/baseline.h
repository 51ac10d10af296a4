/* Compares findings with those of a baseline. */
#ifndef DH_FINDINGS_BASELINE_H
#define DH_FINDINGS_BASELINE_H

#include "findings/findings.h"

/* Gives each finding its status and its id, fills in `fixed`, and sorts both lists, the worst first. A
 * finding that is in the baseline keeps the id that it has there. Without a baseline, pass NULL: all are then
 * new. */
void dh_compare_with_baseline(struct dh_findings *findings, struct dh_findings *baseline);

#endif
