#include "options/values.h"

#include "base/basics.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

static unsigned digit_value(char c)
{
    if (c >= '0' && c <= '9')
        return (unsigned)(c - '0');
    unsigned letter = (unsigned)(c | 0x20) - 'a';
    return letter < 6 ? letter + 10 : 16;
}

/* Returns what follows the number, or NULL. */
static const char *scan_number(const char *text, uint64_t *value)
{
    unsigned base = text[0] == '0' && (text[1] | 0x20) == 'x' ? 16 : 10;
    const char *digits = base == 16 ? text + 2 : text;
    const char *at = digits;
    for (*value = 0; digit_value(*at) < base; at++)
        if (__builtin_mul_overflow(*value, base, value) ||
            __builtin_add_overflow(*value, digit_value(*at), value))
            return NULL;
    return at == digits ? NULL : at;
}

static const char *scan_size(const char *text, uint64_t *value)
{
    static const char units[] = "kmg";
    const char *rest = scan_number(text, value);
    const char *unit = rest && *rest ? strchr(units, *rest | 0x20) : NULL;
    if (!unit)
        return rest;
    return __builtin_mul_overflow(*value, UINT64_C(1024) << 10 * (unit - units), value) ? NULL : rest + 1;
}

bool dh_parse_number(const char *text, uint64_t *value)
{
    const char *rest = scan_number(text, value);
    return rest && !*rest;
}

bool dh_parse_size(const char *text, uint64_t *value)
{
    const char *rest = scan_size(text, value);
    return rest && !*rest;
}

bool dh_parse_range(const char *text, struct dh_range *range)
{
    *range = (struct dh_range){0, UINT64_MAX};
    const char *rest = *text == '.' ? text : scan_size(text, &range->least);
    if (!rest || strncmp(rest, "..", 2) != 0)
        return false;
    return (!rest[2] || dh_parse_size(rest + 2, &range->most)) && range->least <= range->most;
}

bool dh_parse_choice(const char *text, const char *choices, uint64_t *index)
{
    for (*index = 0; *choices; ++*index) {
        size_t length = strcspn(choices, "|");
        if (strlen(text) == length && memcmp(text, choices, length) == 0)
            return true;
        choices += length + (choices[length] == '|');
    }
    return false;
}

enum { COMPARED_MAX = 40 };

static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t row[COMPARED_MAX + 1];
    for (size_t j = 0; j <= b_length; j++)
        row[j] = j;
    for (size_t i = 0; i < a_length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 0; j < b_length; j++) {
            size_t replaced = diagonal + (a[i] != b[j]);
            diagonal = row[j + 1];
            row[j + 1] = dh_min(replaced, dh_min(row[j], diagonal) + 1);
        }
    }
    return row[b_length];
}

void dh_suggest_add(struct dh_suggestion *suggestion, const char *candidate, size_t length)
{
    size_t distance = edit_distance(suggestion->word, dh_min(suggestion->word_length, COMPARED_MAX),
                                    candidate, dh_min(length, COMPARED_MAX));
    if (suggestion->best && distance >= suggestion->distance)
        return;
    suggestion->best = candidate;
    suggestion->best_length = (int)length;
    suggestion->distance = distance;
}

bool dh_path_has_pid(const char *pattern)
{
    for (; *pattern; pattern += pattern[0] == '%' && pattern[1] == '%' ? 2 : 1)
        if (pattern[0] == '%' && pattern[1] == 'p')
            return true;
    return false;
}

bool dh_expand_path(char *path, const char *directory, const char *pattern, int pid)
{
    enum { ROOM_FOR_PID = 16 };
    int used = *pattern == '/' || !*directory ? 0 : snprintf(path, PATH_MAX, "%s/", directory);
    for (; *pattern && used < PATH_MAX - ROOM_FOR_PID; pattern++) {
        bool is_escape = pattern[0] == '%' && (pattern[1] == 'p' || pattern[1] == '%');
        pattern += is_escape;
        if (is_escape && *pattern == 'p')
            used += snprintf(path + used, ROOM_FOR_PID, "%d", pid);
        else
            path[used++] = *pattern;
    }
    if (*pattern)
        return false;
    path[used] = '\0';
    return true;
}

bool dh_json_in_directory(char *files, const char *pattern)
{
    struct stat status;
    if (!pattern || !dh_expand_path(files, "", pattern, 0))
        return false;
    bool has_slash = pattern[strlen(pattern) - 1] == '/';
    return (has_slash || (stat(files, &status) == 0 && S_ISDIR(status.st_mode))) &&
           snprintf(files, PATH_MAX, "%s%s%%p.json", pattern, has_slash ? "" : "/") < PATH_MAX;
}
