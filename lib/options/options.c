#include "options/options.h"

#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define SEPARATORS " :\t\r\n"

__attribute__((format(printf, 2, 3))) static bool set_error(char *problem, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem, DH_PROBLEM_MAX, format, arguments);
    va_end(arguments);
    for (char *at = problem; *at; at++)
        if ((unsigned char)*at < ' ')
            *at = '?';
    return false;
}

const struct dh_option *dh_option_find(const char *name, size_t length)
{
    for (const struct dh_option *option = dh_option_table; option->name; option++)
        if (strlen(option->name) == length && memcmp(option->name, name, length) == 0)
            return option;
    return NULL;
}

static bool bad_name(const char *name, size_t length, char *problem)
{
    struct dh_suggestion suggestion = {.word = name, .word_length = length};
    for (const struct dh_option *option = dh_option_table; option->name; option++)
        if (option->help)
            dh_suggest_add(&suggestion, option->name, strlen(option->name));
    return set_error(problem, "unknown option '%.*s'; did you mean '%s'?", length < 80 ? (int)length : 80,
                     name, suggestion.best);
}

static bool bad_value(const struct dh_option *option, const char *value, char *problem)
{
    char expected[160];
    struct dh_suggestion suggestion = {.word = value, .word_length = strlen(value)};
    if (option->kind == DH_CHOICE) {
        for (const char *at = option->syntax; *at; at += strcspn(at, "|"), at += *at == '|')
            dh_suggest_add(&suggestion, at, strcspn(at, "|"));
        snprintf(expected, sizeof expected, "%s; did you mean '%.*s'?", option->syntax,
                 suggestion.best_length, suggestion.best);
    } else if (option->kind == DH_NUMBER) {
        snprintf(expected, sizeof expected, "a number from %" PRIu64 " to %" PRIu64, option->range.least,
                 option->range.most);
    } else if (option->kind == DH_SIZE) {
        snprintf(expected, sizeof expected, "a size such as 0, 512K or 64M, at most %" PRIu64 "G",
                 option->range.most >> 30);
    } else {
        snprintf(expected, sizeof expected, "%s", option->syntax ? option->syntax : "no value, or yes or no");
    }
    return set_error(problem, "bad value '%.80s' for option '%s': expected %s", value, option->name,
                     expected);
}

static bool parse_flag(const char *text, uint64_t *value)
{
    if (!dh_parse_choice(text, "0|1|no|yes|false|true|off|on", value))
        return false;
    *value &= 1;
    return true;
}

static bool parse_scalar(const struct dh_option *option, const char *text, uint64_t *value)
{
    bool parsed = option->kind == DH_FLAG     ? parse_flag(text, value)
                  : option->kind == DH_NUMBER ? dh_parse_number(text, value)
                  : option->kind == DH_SIZE   ? dh_parse_size(text, value)
                                              : dh_parse_choice(text, option->syntax, value);
    return parsed && *value >= option->range.least && *value <= option->range.most;
}

static bool parse_guard_choice(const char *text, struct dh_guard_choice *field)
{
    struct dh_guard_choice choice = {strcmp(text, "off") == 0      ? DH_GUARD_OFF
                                     : strcmp(text, "sample") == 0 ? DH_GUARD_SAMPLE
                                                                   : DH_GUARD_CHOSEN,
                                     0,
                                     {0, UINT64_MAX}};
    bool parsed = choice.mode != DH_GUARD_CHOSEN || strcmp(text, "all") == 0 ||
                  (strstr(text, "..") ? dh_parse_range(text, &choice.sizes)
                                      : dh_parse_number(text, &choice.number) && choice.number);
    if (parsed)
        *field = choice;
    return parsed;
}

static bool store_file(struct dh_options *options, const struct dh_option *option, const char *path,
                       const char **field, char *problem)
{
    size_t size = strlen(path) + 1;
    if (size == 1)
        return bad_value(option, path, problem);
    if (option->kind == DH_FILE && strcmp(path, "-") == 0)
        return set_error(problem,
                         "option '%s' needs a file, not '-'; for the standard output, give /dev/stdout",
                         option->name);
    if (size > PATH_MAX || size > sizeof options->storage - options->storage_used)
        return set_error(problem, "the path for option '%s' is too long: the limit is %d bytes", option->name,
                         PATH_MAX - 1);
    if (option->kind == DH_FILE_LIST) {
        if (options->suppression_count == DH_MAX_SUPPRESSION_FILES)
            return set_error(problem, "too many '%s' files: the limit is %d", option->name,
                             DH_MAX_SUPPRESSION_FILES);
        field += options->suppression_count++;
    }
    *field = memcpy(options->storage + options->storage_used, path, size);
    options->storage_used += size;
    return true;
}

static bool store(struct dh_options *options, const struct dh_option *option, const char *text, char *problem)
{
    void *field = (char *)options + option->offset;
    if (option->kind == DH_FILE || option->kind == DH_FILE_LIST)
        return store_file(options, option, text, field, problem);
    if (option->kind == DH_GUARD_CHOICE)
        return parse_guard_choice(text, field) || bad_value(option, text, problem);
    uint64_t value;
    if (!parse_scalar(option, text, &value))
        return bad_value(option, text, problem);
    *(uint64_t *)field = value;
    return true;
}

void dh_options_init(struct dh_options *options)
{
    char problem[DH_PROBLEM_MAX];
    for (const struct dh_option *option = dh_option_table; option->name; option++)
        if (option->initial)
            store(options, option, option->initial, problem);
}

bool dh_options_apply(struct dh_options *options, const char *setting, char *problem)
{
    size_t length = strcspn(setting, "=");
    const struct dh_option *option = dh_option_find(setting, length);
    if (!option)
        return bad_name(setting, length, problem);
    const char *implied = option->kind == DH_FLAG ? "1" : option->kind == DH_GUARD_CHOICE ? "all" : NULL;
    const char *value = setting[length] ? setting + length + 1 : implied;
    if (!value)
        return set_error(problem, "option '%s' needs a value: %s=%s", option->name, option->name,
                         option->syntax);
    if (!store(options, option, value, problem))
        return false;
    options->given |= UINT64_C(1) << (option - dh_option_table);
    return true;
}

/* Copies one setting without its quotes and advances past it. Inside double quotes, a backslash escapes. */
static bool take_setting(const char **text, char *setting, size_t capacity, char *problem)
{
    size_t used = 0;
    char quote = 0;
    const char *at = *text;
    for (; *at && (quote || !strchr(SEPARATORS, *at)); at++) {
        if (quote ? *at == quote : *at == '"' || *at == '\'') {
            quote = (char)(quote ? 0 : *at);
            continue;
        }
        at += quote == '"' && at[0] == '\\' && at[1];
        if (used < capacity - 1)
            setting[used++] = *at;
    }
    setting[used] = '\0';
    *text = at;
    return !quote || set_error(problem, "a quote is not closed in '%.80s'", setting);
}

bool dh_options_parse(struct dh_options *options, const char *text, void (*on_error)(const char *problem))
{
    char problem[DH_PROBLEM_MAX];
    char setting[PATH_MAX + 64];
    if (strnlen(text, DH_OPTIONS_TEXT_MAX + 1) > DH_OPTIONS_TEXT_MAX) {
        set_error(problem, "the options are too long: the limit is %d bytes", DH_OPTIONS_TEXT_MAX);
        on_error(problem);
        return false;
    }
    bool good = true;
    while (*(text += strspn(text, SEPARATORS))) {
        if (take_setting(&text, setting, sizeof setting, problem) &&
            dh_options_apply(options, setting, problem))
            continue;
        on_error(problem);
        good = false;
    }
    return good;
}

bool dh_option_was_given(const struct dh_options *options, const char *name)
{
    return options->given >> (dh_option_find(name, strlen(name)) - dh_option_table) & 1;
}
