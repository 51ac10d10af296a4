/* The page that --html writes. Without that option these do nothing. */
#ifndef DH_COMMANDS_SUMMARIES_H
#define DH_COMMANDS_SUMMARIES_H

#include "commands/session.h"
#include "output/html.h"

/* Adds whichever of errors, leaks and live blocks the command has not found yet. The process must be paused.
 */
void dh_complete_html_report(struct dh_session *session, struct dh_report *page);
void dh_write_html_report(struct dh_session *session, const struct dh_report *report, dh_page_rows types,
                          dh_page_rows owners);

#endif
