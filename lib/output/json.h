/* Schema 1 of the JSON output, which docs/ci.md describes. Fields may be added, never changed or removed. */
#ifndef DH_OUTPUT_JSON_H
#define DH_OUTPUT_JSON_H

#include "base/text.h"
#include "inspect/results.h"

/* Opens the object that every output is: {"schema": 1, "pid": N */
void dh_json_begin(struct dh_text *text, int pid);
/* Closes it, and ends the line. */
void dh_json_end(struct dh_text *text);

/* Writes ", " before every item but the first. */
void dh_json_separate(struct dh_text *text, const void *item, const void *first);

/* A further field of an object. NULL, or a number that is not `known`, is null. */
void dh_json_string(struct dh_text *text, const char *key, const char *value);
void dh_json_number(struct dh_text *text, const char *key, bool known, int64_t value);

/* An array of frames, or null. */
void dh_json_stack(struct dh_text *text, const struct dh_stack_trace *trace);
/* A block's fields without the braces, so that a caller can add some. */
void dh_json_block_fields(struct dh_text *text, const struct dh_block_info *block);
void dh_json_groups(struct dh_text *text, const dh_block_groups *groups);
/* The whole line. */
void dh_json_report(struct dh_text *text, const struct dh_report *report);

#endif
