/* The HTML page: one file that needs no network. All of its content is markup, so it reads without scripts.
 * page.js adds searching and a flame graph that zooms, and page.css is its style. */
#ifndef DH_OUTPUT_HTML_H
#define DH_OUTPUT_HTML_H

#include "base/text.h"
#include "inspect/results.h"

/* One of the big numbers at the top. */
struct dh_page_figure {
    const char *label;
    uint64_t value;
    bool is_bytes;
    bool is_defect; /* unless it is 0 */
};

/* A line that unfolds. */
struct dh_page_entry {
    const char *kind;
    const char *status; /* against a baseline; or NULL */
    const char *title;
    const char *site;
    const char *details; /* lines, as in a text report */
    DH_ARRAY(const char *) commands;
};

/* A line of a table of sizes. It belongs to the nearest row before it that has a smaller depth. */
struct dh_page_row {
    const char *name;
    struct dh_amount amount;
    unsigned depth;
};

typedef DH_ARRAY(struct dh_page_entry) dh_page_entries;
typedef DH_ARRAY(struct dh_page_row) dh_page_rows;

/* All strings are plain text. What is empty gets no section. */
struct dh_page {
    const char *title;
    const char *summary;
    bool has_defect;
    DH_ARRAY(struct dh_page_figure) figures;
    DH_ARRAY(const char *) warnings;
    dh_page_entries findings;
    const struct dh_peak *peak;
    const char *flame_title;
    dh_block_groups stacks;  /* for the flame graph */
    dh_page_entries largest; /* the first of those, as a list */
    dh_page_rows types;
    dh_page_rows owners;
};

/* `site` is a frame of `trace`, or NULL. */
struct dh_page_entry dh_page_entry(const char *kind, const struct dh_stack_trace *trace,
                                   const struct dh_frame *site, const struct dh_text *title,
                                   const struct dh_text *details);

void dh_html_page(struct dh_text *text, const struct dh_page *page);

#endif
