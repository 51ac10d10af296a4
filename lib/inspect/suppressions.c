#include "inspect/suppressions.h"

#include "base/procfs.h"
#include "base/strings.h"
#include "base/text.h"
#include "options/values.h"

#include <errno.h>

enum { ALL_LEAK_KINDS = 1 << DH_LOST | 1 << DH_INDIRECT | 1 << DH_REACHABLE };

struct parser {
    struct dh_arena *arena;
    const char *name;
    char *next;
    char *end;
    size_t line_number;
    struct dh_suppressions *suppressions;
};

static _Noreturn void fail_parse(const struct parser *parser, const char *cause, const char *line)
{
    dh_fail(parser->arena, "%s:%zu: %s%s%.60s%s", parser->name, parser->line_number, cause,
            line ? ", not '" : "", line ? line : "", line ? "'" : "");
}

static char *trim(char *text)
{
    text += strspn(text, " ");
    for (size_t length = strlen(text); length && text[length - 1] == ' ';)
        text[--length] = '\0';
    return text;
}

/* The next line that is neither blank nor a comment, or NULL. */
static char *next_line(struct parser *parser)
{
    while (parser->next < parser->end) {
        char *line = parser->next;
        size_t length = strcspn(line, "\n");
        parser->line_number++;
        if (line + length < parser->end && !line[length])
            fail_parse(parser, "a NUL byte: this is not a text file", NULL);
        if (length > DH_SUPPRESSION_LINE_MAX)
            fail_parse(parser, "the line is longer than the limit of 16384 bytes", NULL);
        line[length] = '\0';
        parser->next += length + 1;
        line = trim(line);
        if (*line && *line != '#')
            return line;
    }
    return NULL;
}

/* What follows "KEY:", or NULL. */
static char *value_of(char *line, const char *key)
{
    size_t length = strlen(key);
    if (strncmp(line, key, length) != 0)
        return NULL;
    line += length + strspn(line + length, " ");
    return *line == ':' ? trim(line + 1) : NULL;
}

static char *entry_line(struct parser *parser, size_t opened_at)
{
    char *line = next_line(parser);
    if (!line || strcmp(line, "{") == 0) {
        parser->line_number = opened_at;
        fail_parse(parser, "this entry is not closed by '}'", NULL);
    }
    return line;
}

const char *dh_parse_leak_kinds(char *list, unsigned *kinds)
{
    /* A block that only an interior pointer leads to is reachable here, and "possible" to Valgrind. */
    static const unsigned bits[] = {1 << DH_LOST, 1 << DH_INDIRECT, 0, 1 << DH_REACHABLE, ALL_LEAK_KINDS, 0};
    *kinds = 0;
    for (char *word; (word = strsep(&list, ","));) {
        uint64_t index;
        if (!dh_parse_choice(trim(word), "definite|indirect|possible|reachable|all|none", &index))
            return word;
        *kinds |= bits[index];
    }
    return NULL;
}

static struct dh_pattern parse_frame(struct parser *parser, char *line)
{
    static const char *const keys[] = {"fun", "obj", "src"};
    if (strcmp(line, "...") == 0)
        return (struct dh_pattern){DH_PATTERN_ANY_FRAMES, "", 0};
    for (size_t kind = 0; kind < DH_COUNT(keys); kind++) {
        char *text = value_of(line, keys[kind]);
        if (!text || !*text)
            continue;
        char *colon = kind == DH_PATTERN_SOURCE ? strrchr(text, ':') : NULL;
        uint64_t number = 0;
        if (colon && dh_parse_number(colon + 1, &number))
            *colon = '\0';
        return (struct dh_pattern){(enum dh_pattern_kind)kind, text, (int)(number & INT32_MAX)};
    }
    fail_parse(parser, "expected fun:NAME, obj:PATH, src:FILE, '...' or '}'", line);
}

/* It is only a warning, since a later Valgrind may have more tools and kinds. */
static enum dh_rule_kind skip_unless_listed(struct parser *parser, const char *word, const char *known)
{
    if (!dh_parse_choice(word, known, &(uint64_t){0}))
        DH_PUSH(parser->arena, &parser->suppressions->warnings) =
            dh_sprintf(parser->arena,
                       "%s:%zu: the entry is skipped, since '%.60s' is no known tool or kind; use one like "
                       "Memcheck:Leak",
                       parser->name, parser->line_number, word);
    return DH_RULE_OTHER;
}

/* "TOOL,TOOL:KIND" */
static enum dh_rule_kind parse_rule_kind(struct parser *parser, char *line)
{
    static const char other_kinds[] =
        "Cond|Value0|Value1|Value2|Value4|Value8|Value16|Value32|Jump|CoreMem|User|"
        "Mempool|FishyValue|ReallocZero|BadAlign|BadSize|SizeMismatch|AlignMismatch|UnsafeZeroSize";
    char *colon = strchr(line, ':');
    if (!colon || value_of(line, "fun") || value_of(line, "obj"))
        fail_parse(parser,
                   "expected a tool and a kind, such as Memcheck:Leak, on the line after the entry's name",
                   line);
    *colon = '\0';
    const char *kind = trim(colon + 1);
    if (strcmp(trim(line), "dbgheap") == 0)
        return strcmp(kind, "Damage") == 0 ? DH_RULE_DAMAGE : skip_unless_listed(parser, kind, "Damage");
    if (!strstr(line, "Memcheck"))
        return skip_unless_listed(parser, trim(strsep(&line, ",")),
                                  "Helgrind|drd|exp-sgcheck|exp-ptrcheck|Addrcheck|core");
    if (dh_starts_with(kind, "Addr") || strcmp(kind, "Param") == 0)
        return DH_RULE_ACCESS;
    if (strcmp(kind, "Overlap") == 0)
        return DH_RULE_OVERLAP;
    return strcmp(kind, "Leak") == 0   ? DH_RULE_LEAK
           : strcmp(kind, "Free") == 0 ? DH_RULE_FREE
                                       : skip_unless_listed(parser, kind, other_kinds);
}

static struct dh_rule parse_valgrind_entry(struct parser *parser)
{
    size_t opened_at = parser->line_number;
    const char *name = entry_line(parser, opened_at);
    if (strcmp(name, "}") == 0)
        fail_parse(parser, "the entry is empty", NULL);
    struct dh_rule rule = {parse_rule_kind(parser, entry_line(parser, opened_at)), ALL_LEAK_KINDS,
                           .use = {name, parser->name, opened_at}};
    for (char *line; strcmp(line = entry_line(parser, opened_at), "}") != 0;) {
        char *kinds = value_of(line, "match-leak-kinds");
        /* Entries of the other kinds may have lines of their own, such as a system call's parameter. */
        bool is_frame = strcmp(line, "...") == 0 ||
                        ((value_of(line, "fun") || value_of(line, "obj") || value_of(line, "src")) &&
                         line[strlen(line) - 1] != ':');
        if (rule.kind > DH_RULE_FREE && (!is_frame || rule.patterns.count == DH_SUPPRESSION_FRAMES_MAX))
            continue;
        if (rule.patterns.count == DH_SUPPRESSION_FRAMES_MAX)
            fail_parse(parser, "the entry has more than the limit of 512 frames", NULL);
        const char *unknown = kinds ? dh_parse_leak_kinds(kinds, &rule.leak_kinds) : NULL;
        if (unknown)
            fail_parse(parser, "expected definite, indirect, possible, reachable, all or none", unknown);
        if (!kinds)
            DH_PUSH(parser->arena, &rule.patterns) = parse_frame(parser, line);
    }
    if (rule.kind <= DH_RULE_FREE && !rule.patterns.count)
        fail_parse(parser, "the entry has no frames", NULL);
    rule.kind = rule.patterns.count ? rule.kind : DH_RULE_OTHER;
    return rule;
}

/* Sanitizer patterns match anywhere in a name, unless they are anchored with ^ or $. */
static const char *as_wildcard(struct dh_arena *arena, const char *pattern)
{
    bool anchored_start = *pattern == '^';
    size_t length = strlen(pattern += anchored_start);
    bool anchored_end = length && pattern[length - 1] == '$';
    char *wildcard = dh_alloc(arena, length + 3, 1);
    wildcard[0] = '*';
    char *end = mempcpy(wildcard + !anchored_start, pattern, length - anchored_end);
    *end = anchored_end ? '\0' : '*';
    return wildcard;
}

static bool is_other_sanitizer_line(const char *line)
{
    static const char *const kinds =
        "interceptor_via_fun|interceptor_via_lib|interceptor_name|odr_violation|"
        "alloc_dealloc_mismatch|race|race_top|mutex|thread|signal|deadlock|called_from_lib";
    char kind[32] = "";
    uint64_t index;
    size_t length = strcspn(line, ":");
    return line[length] && length < sizeof kind && dh_parse_choice(memcpy(kind, line, length), kinds, &index);
}

static struct dh_rule parse_sanitizer_line(struct parser *parser, char *line)
{
    struct dh_rule rule = {DH_RULE_OTHER, ALL_LEAK_KINDS, .use = {line, parser->name, parser->line_number}};
    if (is_other_sanitizer_line(line))
        return rule;
    const char *pattern = value_of(line, "leak");
    if (!pattern)
        fail_parse(parser, "expected leak:PATTERN, or '{' to open a Valgrind entry", line);
    if (!*pattern)
        fail_parse(parser, "leak: has no pattern after it", NULL);
    rule.kind = DH_RULE_SANITIZER;
    DH_PUSH(parser->arena, &rule.patterns) =
        (struct dh_pattern){DH_PATTERN_FUNCTION, as_wildcard(parser->arena, pattern), 0};
    return rule;
}

void dh_suppressions_parse(struct dh_arena *arena, struct dh_suppressions *suppressions, const char *name,
                           const uint8_t *bytes, size_t size)
{
    size_t length;
    const char *text = dh_normalize_text(arena, bytes, size, &length);
    struct parser parser = {arena, name, dh_copy_string(arena, text, length), NULL, 0, suppressions};
    parser.end = parser.next + length;
    DH_ARRAY(struct dh_rule) rules = {0};
    for (char *line; (line = next_line(&parser));) {
        struct dh_rule rule =
            strcmp(line, "{") == 0 ? parse_valgrind_entry(&parser) : parse_sanitizer_line(&parser, line);
        if (rule.kind != DH_RULE_OTHER)
            DH_PUSH(arena, &rules) = rule;
    }
    DH_EACH(rule, &rules)
        DH_PUSH(arena, &suppressions->rules) = *rule;
    for (size_t i = 0; i <= length; i++)
        DH_PUSH(arena, &suppressions->text) = (char)(i < length ? text[i] : '\n');
}

void dh_suppressions_load(struct dh_arena *arena, struct dh_suppressions *suppressions, const char *path)
{
    size_t size = 0;
    const char *bytes = dh_read_file(arena, path, DH_SUPPRESSION_FILE_MAX, &size);
    if (!bytes && errno == EFBIG)
        dh_fail(arena, "%s: the suppression file is larger than the limit of 4 MiB", path);
    if (!bytes)
        dh_fail(arena, "%s: cannot read the suppression file: %s", path, strerrordesc_np(errno));
    dh_suppressions_parse(arena, suppressions, path, (const uint8_t *)bytes, size);
}
