/* The pictures of the HTML page. All numbers are written as integers, since the program's locale may have a
 * decimal comma. */
#ifndef DH_OUTPUT_HTML_GRAPHICS_H
#define DH_OUTPUT_HTML_GRAPHICS_H

#include "base/text.h"
#include "inspect/results.h"

/* "1,234,567" */
void dh_html_number(struct dh_text *text, uint64_t number);
/* "812 B", "3.4 MiB" */
void dh_html_size(struct dh_text *text, uint64_t bytes);
/* "12.345%", for a width in a style. */
void dh_html_percent(struct dh_text *text, uint64_t part, uint64_t whole);

/* A flame graph of the widest boxes, and the whole call tree as JSON, from which page.js draws its own. */
void dh_html_flame_graph(struct dh_text *text, const dh_block_groups *groups);

/* An SVG chart of live bytes over time. The area of peak->charted[N] has the class "sN". */
void dh_html_timeline(struct dh_text *text, const struct dh_peak *peak);

#endif
