/* Writes JSON, and takes care of commas, nesting and escaping. Every function takes the `key` of the new
 * value, which must be NULL inside an array and at the top level. */
#ifndef DH_BASE_JSON_WRITER_H
#define DH_BASE_JSON_WRITER_H

#include "base/text.h"

/* Set `text`, and leave the rest zero. */
struct dh_json {
    struct dh_text *text;
    DH_ARRAY(char) closers; /* the bracket that will close each open object or array */
    bool needs_comma;
};

/* These two open a container, and dh_json_close closes the innermost one. */
void dh_json_object(struct dh_json *json, const char *key);
void dh_json_array(struct dh_json *json, const char *key);
void dh_json_close(struct dh_json *json);
/* Closes all containers and ends the line. Another document may follow. */
void dh_json_finish(struct dh_json *json);

/* NULL is written as null. */
void dh_json_string(struct dh_json *json, const char *key, const char *value);
void dh_json_bool(struct dh_json *json, const char *key, bool value);
void dh_json_number(struct dh_json *json, const char *key, uint64_t value);
/* Writes null unless the value `is_known`. */
void dh_json_signed(struct dh_json *json, const char *key, bool is_known, int64_t value);
/* A string such as "0x1f", since many JSON parsers round 64-bit numbers. */
void dh_json_hex(struct dh_json *json, const char *key, uint64_t value);
/* A value that is JSON already. NULL is written as null. */
void dh_json_raw(struct dh_json *json, const char *key, const char *value);

#endif
