#include "readers/json_reader.h"

#include "base/procfs.h"
#include "base/strings.h"
#include "base/text.h"
#include "readers/symbols.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum { FILE_MAX = 1 << 30 };

void dh_document_fail(struct dh_document *document, const char *format, ...)
{
    char cause[sizeof document->arena->error];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    /* The end of a long path tells more than its start. */
    size_t excess = strlen(document->name) - dh_min(strlen(document->name), 200);
    dh_fail(document->arena, "%s%s:%zu: %s", excess ? "..." : "", document->name + excess, document->line,
            cause);
}

struct input {
    struct dh_document document;
    struct dh_arena content;
    const char *at; /* NULL if the file is still to be read */
    const char *end;
    dh_document_visitor *visit;
    void *context;
};

static void advance(struct input *input, size_t length)
{
    const char *to = input->at + length;
    while ((input->at = memchr(input->at, '\n', (size_t)(to - input->at)))) {
        input->at++;
        input->document.line++;
    }
    input->at = to;
}

static void load(struct input *input)
{
    size_t size = 0;
    input->at = dh_read_file(&input->content, input->document.name, FILE_MAX, &size);
    if (!input->at)
        dh_fail(input->document.arena, "cannot read %.200s: %s", input->document.name,
                errno == EFBIG ? "the limit is 1 GiB" : strerror(errno));
    /* A byte-order mark or UTF-16, as PowerShell saves it. */
    if (size >= 2 && ((uint8_t)input->at[0] >= 0xEF || !input->at[0] != !input->at[1]))
        input->at = dh_normalize_text(&input->content, (const uint8_t *)input->at, size, &size);
    input->end = input->at + size;
}

static void parse_document(struct input *input)
{
    struct dh_document *document = &input->document;
    json_error_t error;
    document->root = json_loadb(input->at, (size_t)(input->end - input->at), JSON_DISABLE_EOF_CHECK, &error);
    if (!document->root) {
        /* We write a document on one line. If the parser went on to the next, this one has lost its end. */
        bool is_one_line = dh_starts_with(input->at, "{\"schema\"");
        bool is_cut =
            json_error_code(&error) == json_error_premature_end_of_input || (is_one_line && error.line > 1);
        document->line += is_one_line || error.line < 1 ? 0 : (size_t)error.line - 1;
        dh_document_fail(document, "%s: %s", is_cut ? "the JSON is cut short" : "this is not valid JSON",
                         error.text);
    }
    json_t *schema = json_object_get(document->root, "schema");
    if (!json_is_integer(schema))
        dh_document_fail(document, "this JSON is not dbgheap's, since it has no \"schema\"");
    if (json_integer_value(schema) != 1)
        dh_document_fail(document, "the schema is %lld, and this dbgheap reads schema 1",
                         json_integer_value(schema));
    input->visit(document, input->context);
    advance(input, (size_t)error.position);
}

static void release_document(struct dh_document *document)
{
    json_decref(document->root);
    document->root = NULL;
    dh_arena_clear(&document->scratch);
}

static void parse_all(void *argument)
{
    static const char space[] = " \t\r\n";
    struct input *input = argument;
    input->content.on_failure = input->document.scratch.on_failure = input->document.arena->on_failure;
    if (!input->at)
        load(input);
    if (input->at + strspn(input->at, space) == input->end)
        dh_document_fail(&input->document,
                         "it is empty; a run that is killed, or still going, leaves such a file");
    while (advance(input, strspn(input->at, space)), input->at < input->end) {
        parse_document(input);
        release_document(&input->document);
    }
}

static void read_input(struct input input)
{
    struct dh_arena *arena = input.document.arena;
    bool is_done = dh_try(arena, parse_all, &input);
    release_document(&input.document);
    dh_arena_clear(&input.content);
    if (!is_done)
        dh_fail(arena, "%s", arena->error);
}

void dh_read_json_file(struct dh_arena *arena, const char *path, dh_document_visitor *visit, void *context)
{
    read_input((struct input){{arena, .name = path, .line = 1}, .visit = visit, .context = context});
}

void dh_read_json_text(struct dh_arena *arena, const char *name, const char *text, size_t size,
                       dh_document_visitor *visit, void *context)
{
    read_input(
        (struct input){{arena, .name = name, .line = 1}, .at = text, .end = text + size, visit, context});
}

json_t *dh_optional_field(struct dh_document *document, json_t *object, const char *key, json_type type)
{
    json_t *value = json_object_get(object, key);
    if (!json_is_object(object) || (value && !json_is_null(value) && json_typeof(value) != type))
        dh_document_fail(document, "the field \"%s\" is damaged", key);
    return json_is_null(value) ? NULL : value;
}

json_t *dh_required_field(struct dh_document *document, json_t *object, const char *key, json_type type)
{
    json_t *value = dh_optional_field(document, object, key, type);
    if (!value)
        dh_document_fail(document, "the field \"%s\" is missing", key);
    return value;
}

const char *dh_optional_string(struct dh_document *document, json_t *object, const char *key)
{
    return json_string_value(dh_optional_field(document, object, key, JSON_STRING));
}

uint64_t dh_required_count(struct dh_document *document, json_t *object, const char *key)
{
    json_int_t count = json_integer_value(dh_required_field(document, object, key, JSON_INTEGER));
    if (count < 0)
        dh_document_fail(document, "the field \"%s\" is negative", key);
    return (uint64_t)count;
}

static struct dh_frame read_frame(struct dh_document *document, json_t *object, struct dh_arena *arena)
{
    static const char *const keys[] = {"function", "file", "directory", "source", "module"};
    struct dh_frame frame = {0};
    struct dh_module_view *module = DH_ARENA_NEW(arena, struct dh_module_view);
    const char **strings[] = {&frame.function, &frame.file, &frame.directory, &frame.source_text,
                              &module->path};
    for (size_t i = 0; i < DH_COUNT(keys); i++) {
        const char *text = dh_optional_string(document, object, keys[i]);
        *strings[i] = text && arena == document->arena ? dh_copy_string(arena, text, strlen(text)) : text;
    }
    const char *offset = dh_optional_string(document, object, "offset");
    frame.line =
        (int)(json_integer_value(dh_optional_field(document, object, "line", JSON_INTEGER)) & INT32_MAX);
    frame.location =
        (struct dh_location){module->path ? module : NULL, offset ? strtoull(offset, NULL, 16) : 0};
    return frame;
}

struct dh_stack_trace *dh_read_stack(struct dh_document *document, json_t *object, const char *key,
                                     bool keeps)
{
    struct dh_arena *arena = keeps ? document->arena : &document->scratch;
    struct dh_stack_trace *trace = DH_ARENA_NEW(arena, struct dh_stack_trace);
    json_t *frames = object ? dh_optional_field(document, object, key, JSON_ARRAY) : NULL;
    trace->frames.count = trace->frames.capacity = json_array_size(frames);
    trace->frames.items =
        frames && trace->frames.count ? dh_alloc(arena, trace->frames.count, sizeof(struct dh_frame)) : NULL;
    DH_EACH(frame, &trace->frames) {
        *frame = read_frame(document, json_array_get(frames, (size_t)(frame - trace->frames.items)), arena);
        if (keeps)
            dh_shorten_name(arena, frame);
    }
    return trace;
}
