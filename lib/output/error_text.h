/* The text of error reports and summaries. All traces must be resolved. */
#ifndef DH_OUTPUT_ERROR_TEXT_H
#define DH_OUTPUT_ERROR_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

/* The facts about a run from which a report suggests the next command to type. */
struct dh_hints {
    const char *command; /* the program and its arguments, quoted for a shell; NULL if unknown */
    bool in_debugger;
    bool is_child;
    bool shows_coverage; /* the summary is that of a whole run */
    bool is_blaming;     /* the run is one of dbgheap blame's */
    bool is_sweeping;    /* the run is one of dbgheap sweep's, which suggests its own command */
    bool has_threads;    /* so allocation numbers may not repeat */
    bool is_exact;       /* --exact was asked for */
};

/* The names in JSON, and on the command line. */
const char *dh_error_kind_name(enum dh_error_kind kind);
const char *dh_leak_kind_name(enum dh_leak_kind kind);
const char *dh_type_name(unsigned type);

/* The function that allocated a block, such as "malloc()" or "new[]". */
const char *dh_alloc_kind_name(unsigned alloc_kind);

const char *dh_hint_command(const struct dh_hints *hints);

/* Write the start and the end of a line that begins with "dbgheap: ". */
void dh_begin_headline(struct dh_text *text, enum dh_color color);
void dh_end_headline(struct dh_text *text);

/* One line, without its newline: "heap overflow: 1 byte written ...". */
void dh_write_headline(struct dh_text *text, const struct dh_error *error);
/* "96 bytes in 3 blocks" */
void dh_write_amount(struct dh_text *text, struct dh_amount amount);
/* "{73} (10 bytes at 0x...)" */
void dh_write_block_name(struct dh_text *text, const struct dh_block_info *block);
/* The title of an error's own stack, such as "found by free() in". */
void dh_write_found_by(struct dh_text *text, const struct dh_error *error);

/* All that follows an error's headline. */
void dh_write_error_details(struct dh_text *text, const struct dh_error *error, const struct dh_hints *hints);
void dh_write_error(struct dh_text *text, const struct dh_error *error, const struct dh_hints *hints);
/* Says how many entries --limit cut from a list, if any. */
void dh_write_left_out(struct dh_text *text, uint64_t count);
/* The errors that happened more than once, with their counts. */
void dh_write_repeats(struct dh_text *text, const struct dh_report *report);
/* What could not be checked. The first writes one sentence. The second writes a warning line for each item,
 * after `prefix`. */
void dh_write_unchecked(struct dh_text *text, const struct dh_unchecked *unchecked);
void dh_write_all_unchecked(struct dh_text *text, const struct dh_report *report, const char *prefix);
/* Suggests --parallel if threads have waited long for the global lock. */
void dh_write_contention_hint(struct dh_text *text, uint64_t microseconds);
/* The totals, on one line without a prefix or newline. */
void dh_write_totals(struct dh_text *text, const struct dh_report *report);
void dh_write_summary(struct dh_text *text, const struct dh_report *report, const struct dh_hints *hints);

#endif
