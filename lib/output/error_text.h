/* The words for findings: the one place that says what happened. Traces must be resolved. */
#ifndef DH_OUTPUT_ERROR_TEXT_H
#define DH_OUTPUT_ERROR_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

/* What a report needs to say what to type next. */
struct dh_hints {
    const char *command; /* the program and its arguments, quoted for a shell; NULL if unknown */
    bool in_debugger;
    bool is_child;
    bool shows_coverage; /* the summary is that of a whole run */
    bool is_blaming;     /* the run is one of dbgheap blame's */
    bool is_sweeping;    /* the run is one of dbgheap sweep's, which suggests its own command */
    bool has_threads;    /* so allocation numbers may not repeat */
    bool guards_all;     /* --guard-pages is in use */
};

/* The names in JSON, and on the command line. */
const char *dh_error_kind_name(enum dh_error_kind kind);
const char *dh_leak_kind_name(enum dh_leak_kind kind);
const char *dh_type_name(unsigned type);

/* Whether the block was made by malloc, new, and so on, in the words of a report. */
const char *dh_alloc_kind_name(unsigned alloc_kind);

const char *dh_hint_command(const struct dh_hints *hints);

/* Around a line that starts with "dbgheap: ". */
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
/* What a limit cut from a list, if anything. */
void dh_write_left_out(struct dh_text *text, uint64_t count);
/* The errors that happened more than once, with their counts. */
void dh_write_repeats(struct dh_text *text, const struct dh_report *report);
/* What went unchecked: one sentence, or a warning on a line for each, after `prefix`. */
void dh_write_unchecked(struct dh_text *text, const struct dh_unchecked *unchecked);
void dh_write_all_unchecked(struct dh_text *text, const struct dh_report *report, const char *prefix);
/* A line, if threads have waited long for the heap's lock. */
void dh_write_contention_hint(struct dh_text *text, uint64_t microseconds);
/* The totals, on one line without a prefix or newline. */
void dh_write_totals(struct dh_text *text, const struct dh_report *report);
void dh_write_summary(struct dh_text *text, const struct dh_report *report, const struct dh_hints *hints);

#endif
