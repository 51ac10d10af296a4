/* One self-contained page, with no script: errors, leaks and a flame graph of live bytes by stack. */
#ifndef DH_OUTPUT_HTML_H
#define DH_OUTPUT_HTML_H

#include "base/text.h"
#include "inspect/results.h"

void dh_html_report(struct dh_text *text, const struct dh_report *report, const char *title);

#endif
