/* Schema 1 of the JSON output, which docs/ci.md describes. Fields may be added, never changed or removed. */
#ifndef DH_OUTPUT_JSON_H
#define DH_OUTPUT_JSON_H

#include "base/json_writer.h"
#include "inspect/results.h"

/* Opens the top-level object of an output, with its "schema" and "pid". dh_json_finish ends it. */
struct dh_json dh_json_begin(struct dh_text *text, int pid);

/* An array of frames, or null. */
void dh_json_stack(struct dh_json *json, const char *key, const struct dh_stack_trace *trace);
/* An array of strings. `arguments` ends with NULL. */
void dh_json_command(struct dh_json *json, const char *key, char *const *arguments);
/* Opens an object with a block's fields. The caller may add more, and closes it. */
void dh_json_open_block(struct dh_json *json, const char *key, const struct dh_block_info *block);
void dh_json_groups(struct dh_json *json, const char *key, const dh_block_groups *groups);
/* The field "suppressions", unless there are none. */
void dh_json_suppressions(struct dh_json *json, const dh_suppression_uses *uses);
/* The two fields PREFIXblocks and PREFIXbytes. */
void dh_json_amount(struct dh_json *json, const char *prefix, struct dh_amount amount);

/* A whole report, as one line. */
void dh_json_report(struct dh_text *text, const struct dh_report *report);

#endif
