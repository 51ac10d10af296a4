/* What the HTML page shows of one process and its children. */
#ifndef DH_OUTPUT_REPORT_PAGE_H
#define DH_OUTPUT_REPORT_PAGE_H

#include "output/html.h"

/* `style` gives the arena, and says whether to shorten names. */
struct dh_page dh_page_of_report(const struct dh_text *style, const struct dh_report *report,
                                 const char *title);

/* The process's own errors and leaks, in the form in which a child passes them on. */
dh_worded_findings dh_word_findings(const struct dh_text *style, const struct dh_report *report,
                                    const char *command);

#endif
