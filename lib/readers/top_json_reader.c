#include "readers/top_json_reader.h"

#include "base/strings.h"
#include "readers/symbols.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

struct parser {
    struct dh_arena *arena;
    const char *origin;
    const char *start;
    const char *at;
};

static _Noreturn void fail_parse(const struct parser *parser, const char *reason)
{
    dh_fail(parser->arena, "%.200s %s; give a core, or all the output of dbgheap top --json", parser->origin,
            reason);
}

static bool accept(struct parser *parser, const char *token)
{
    parser->at += strspn(parser->at, " \t\r\n");
    bool is_there = dh_starts_with(parser->at, token);
    parser->at += is_there ? strlen(token) : 0;
    return is_there;
}

static void expect(struct parser *parser, bool is_as_expected)
{
    char reason[80];
    if (is_as_expected)
        return;
    snprintf(reason, sizeof reason,
             *parser->at ? "has something unexpected at byte %td" : "is cut short at byte %td",
             parser->at - parser->start);
    fail_parse(parser, reason);
}

static char *take_escape(struct parser *parser, char *out)
{
    static const char letters[] = "bfnrt";
    char letter = *parser->at++;
    if (letter != 'u') {
        *out = (char)(strchr(letters, letter) ? "\b\f\n\r\t"[strchr(letters, letter) - letters] : letter);
        return out + 1;
    }
    expect(parser, strspn(parser->at, "0123456789abcdefABCDEF") >= 4);
    unsigned long code = strtoul(dh_copy_string(parser->arena, parser->at, 4), NULL, 16);
    parser->at += 4;
    int following = (code >= 0x80) + (code >= 0x800);
    *out++ = (char)(following ? (0xFF80U >> following) | code >> 6 * following : code);
    while (following--)
        *out++ = (char)(0x80 | (code >> 6 * following & 0x3F));
    return out;
}

/* NULL for null. */
static const char *take_string(struct parser *parser)
{
    if (accept(parser, "null"))
        return NULL;
    expect(parser, accept(parser, "\""));
    const char *end = parser->at;
    while (*end && *end != '"')
        end += *end == '\\' && end[1] ? 2 : 1;
    char *text = dh_alloc(parser->arena, (size_t)(end - parser->at) + 1, 1);
    for (char *out = text; parser->at < end;)
        if (*parser->at++ == '\\' && *parser->at)
            out = take_escape(parser, out);
        else
            *out++ = parser->at[-1];
    expect(parser, accept(parser, "\""));
    return text;
}

static uint64_t take_number(struct parser *parser)
{
    if (accept(parser, "null"))
        return 0;
    expect(parser, isdigit((unsigned char)*parser->at));
    return strtoull(parser->at, (char **)&parser->at, 10);
}

static void skip_value(struct parser *parser)
{
    for (size_t depth = 0; accept(parser, ""), depth || !strchr(",]}", *parser->at);) {
        expect(parser, *parser->at);
        if (*parser->at == '"') {
            take_string(parser);
            continue;
        }
        depth += (size_t)((strchr("[{", *parser->at) != NULL) - (strchr("]}", *parser->at) != NULL));
        parser->at++;
    }
}

/* Moves to the next item of an array or object; `brackets` is "[]" or "{}". False at its end. */
static bool has_item(struct parser *parser, const char *brackets, bool is_first)
{
    if (is_first)
        expect(parser, accept(parser, (char[]){brackets[0], 0}));
    if (accept(parser, brackets + 1))
        return false;
    expect(parser, is_first || accept(parser, ","));
    return true;
}

#define EACH_ITEM(parser, brackets) \
    for (bool is_first = true; has_item(parser, brackets, is_first); is_first = false)

static const char *take_key(struct parser *parser)
{
    const char *key = take_string(parser);
    expect(parser, key && accept(parser, ":"));
    return key;
}

static struct dh_frame take_frame(struct parser *parser)
{
    struct dh_frame frame = {0};
    struct dh_module_view *module = DH_ARENA_NEW(parser->arena, struct dh_module_view);
    const char *offset = NULL;
    EACH_ITEM(parser, "{}") {
        const char *key = take_key(parser);
        if (strcmp(key, "function") == 0)
            frame.function = take_string(parser);
        else if (strcmp(key, "file") == 0)
            frame.file = take_string(parser);
        else if (strcmp(key, "line") == 0)
            frame.line = (int)take_number(parser);
        else if (strcmp(key, "module") == 0)
            module->path = take_string(parser);
        else if (strcmp(key, "offset") == 0)
            offset = take_string(parser);
        else
            skip_value(parser);
    }
    frame.location =
        (struct dh_location){module->path ? module : NULL, offset ? strtoull(offset, NULL, 16) : 0};
    dh_shorten_name(parser->arena, &frame);
    return frame;
}

static struct dh_stack_trace *take_stack(struct parser *parser)
{
    struct dh_stack_trace *trace = DH_ARENA_NEW(parser->arena, struct dh_stack_trace);
    EACH_ITEM(parser, "[]")
        DH_PUSH(parser->arena, &trace->frames) = take_frame(parser);
    return trace;
}

static struct dh_block_group take_group(struct parser *parser)
{
    struct dh_block_group group = {.kind = DH_LIVE_BYTES};
    EACH_ITEM(parser, "{}") {
        const char *key = take_key(parser);
        if (strcmp(key, "blocks") == 0) {
            group.blocks = take_number(parser);
        } else if (strcmp(key, "bytes") == 0) {
            group.bytes = take_number(parser);
        } else if (strcmp(key, "allocated") == 0) {
            group.first.allocated = take_stack(parser);
        } else {
            skip_value(parser);
        }
    }
    if (!group.first.allocated)
        fail_parse(parser, "has no stacks, as it was made with --by");
    return group;
}

static dh_block_groups take_groups(struct parser *parser)
{
    dh_block_groups groups = {0};
    EACH_ITEM(parser, "[]")
        DH_PUSH(parser->arena, &groups) = take_group(parser);
    return groups;
}

dh_block_groups dh_parse_saved_top(struct dh_arena *arena, const char *origin, const char *text)
{
    struct parser parser = {arena, origin, text, text};
    dh_block_groups groups = {0};
    bool has_top = false;
    uint64_t left_out = 0;
    EACH_ITEM(&parser, "{}") {
        const char *key = take_key(&parser);
        has_top |= strcmp(key, "top") == 0;
        if (strcmp(key, "top") == 0)
            groups = take_groups(&parser);
        else if (strcmp(key, "left_out") == 0)
            left_out = take_number(&parser);
        else
            skip_value(&parser);
    }
    expect(&parser, accept(&parser, "") && !*parser.at);
    if (!has_top || left_out)
        fail_parse(&parser, has_top ? "was cut by --limit" : "is the output of another command");
    return groups;
}
