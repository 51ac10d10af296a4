/* Writes merged findings. dh_compare_with_baseline must have been called. */
#ifndef DH_FINDINGS_FORMATS_H
#define DH_FINDINGS_FORMATS_H

#include "base/text.h"
#include "findings/findings.h"

/* "96 bytes in 3 blocks lost", or an error's message. One line, without its newline. */
void dh_write_finding_title(struct dh_text *text, const struct dh_finding *finding);

/* Whether any finding is new or has grown. */
bool dh_findings_fail(const struct dh_findings *findings);

/* At most `limit` findings of each status, or all if that is 0. */
void dh_findings_as_text(struct dh_text *text, const struct dh_findings *findings, uint64_t limit);
void dh_findings_as_json(struct dh_text *text, const struct dh_findings *findings);
void dh_findings_as_html(struct dh_text *text, const struct dh_findings *findings);

#endif
