/* Merged findings as SARIF 2.1.0, from which code hosts annotate lines. */
#ifndef DH_FINDINGS_SARIF_H
#define DH_FINDINGS_SARIF_H

#include "base/text.h"
#include "findings/findings.h"

/* How every SARIF file of ours starts. */
#define DH_SARIF_START "{\"$schema\": \"https://docs.oasis-open.org/sarif/"

/* Paths are made relative to the directory `root`. If that is NULL, it is the Git repository that holds the
 * working directory; or else the one that holds the source file; or else the working directory. */
void dh_findings_as_sarif(struct dh_text *text, const struct dh_findings *findings, const char *root);

#endif
