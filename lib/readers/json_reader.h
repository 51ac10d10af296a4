/* Reads back the JSON that dbgheap wrote, with Jansson. Every failure names the input and the line. */
#ifndef DH_READERS_JSON_READER_H
#define DH_READERS_JSON_READER_H

#include "inspect/results.h"

#include <jansson.h>

/* One top-level object of an input. It has been checked to be of schema 1. */
struct dh_document {
    struct dh_arena *arena;  /* for failures, and for what outlives the document */
    struct dh_arena scratch; /* freed with the document */
    const char *name;
    size_t line; /* where the document starts */
    json_t *root;
};

typedef void dh_document_visitor(struct dh_document *document, void *context);

/* Visit each document, in any layout. An input without one fails. A file may have 1 GiB. */
void dh_read_json_file(struct dh_arena *arena, const char *path, dh_document_visitor *visit, void *context);
void dh_read_json_text(struct dh_arena *arena, const char *name, const char *text, size_t size,
                       dh_document_visitor *visit, void *context);

_Noreturn void dh_document_fail(struct dh_document *document, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* These fail if the field has another type. An optional one may be missing or null, which gives NULL. The
 * results live as long as the document. */
json_t *dh_required_field(struct dh_document *document, json_t *object, const char *key, json_type type);
json_t *dh_optional_field(struct dh_document *document, json_t *object, const char *key, json_type type);
const char *dh_optional_string(struct dh_document *document, json_t *object, const char *key);
/* A required number that is not negative. */
uint64_t dh_required_count(struct dh_document *document, json_t *object, const char *key);

/* The stack in an optional field; empty if there is none. It lives as long as the document, or if `keeps` as
 * long as the arena. Only then does it have short names. */
struct dh_stack_trace *dh_read_stack(struct dh_document *document, json_t *object, const char *key,
                                     bool keeps);

#endif
