#include "base/json_writer.h"

#include <inttypes.h>

/* Writes what comes before a value, and returns where the value goes. */
static struct dh_text *begin_value(struct dh_json *json, const char *key)
{
    if (json->needs_comma)
        dh_put(json->text, ", ");
    if (key) {
        dh_put_quoted(json->text, key);
        dh_put(json->text, ": ");
    }
    json->needs_comma = true;
    return json->text;
}

static void open_container(struct dh_json *json, const char *key, const char *brackets)
{
    dh_put_bytes(begin_value(json, key), brackets, 1);
    DH_PUSH(json->text->arena, &json->closers) = brackets[1];
    json->needs_comma = false;
}

void dh_json_object(struct dh_json *json, const char *key)
{
    open_container(json, key, "{}");
}

void dh_json_array(struct dh_json *json, const char *key)
{
    open_container(json, key, "[]");
}

void dh_json_close(struct dh_json *json)
{
    dh_put_bytes(json->text, &json->closers.items[--json->closers.count], 1);
    json->needs_comma = true;
}

void dh_json_finish(struct dh_json *json)
{
    while (json->closers.count)
        dh_json_close(json);
    dh_put(json->text, "\n");
    json->needs_comma = false;
}

void dh_json_raw(struct dh_json *json, const char *key, const char *value)
{
    dh_put(begin_value(json, key), value ? value : "null");
}

void dh_json_string(struct dh_json *json, const char *key, const char *value)
{
    if (value)
        dh_put_quoted(begin_value(json, key), value);
    else
        dh_json_raw(json, key, NULL);
}

void dh_json_bool(struct dh_json *json, const char *key, bool value)
{
    dh_json_raw(json, key, value ? "true" : "false");
}

void dh_json_number(struct dh_json *json, const char *key, uint64_t value)
{
    dh_printf(begin_value(json, key), "%" PRIu64, value);
}

void dh_json_signed(struct dh_json *json, const char *key, bool is_known, int64_t value)
{
    dh_printf(begin_value(json, key), is_known ? "%" PRId64 : "null", value);
}

void dh_json_hex(struct dh_json *json, const char *key, uint64_t value)
{
    dh_printf(begin_value(json, key), "\"0x%" PRIx64 "\"", value);
}
