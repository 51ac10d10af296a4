/* The values of options as users type them: numbers, sizes, ranges, choices and the paths of report files.
 * Each parser accepts the whole text or nothing. */
#ifndef DH_OPTIONS_VALUES_H
#define DH_OPTIONS_VALUES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dh_range {
    uint64_t least;
    uint64_t most;
};

/* Decimal, or hexadecimal after 0x. */
bool dh_parse_number(const char *text, uint64_t *value);
/* A number, perhaps followed by K, M or G. */
bool dh_parse_size(const char *text, uint64_t *value);
/* MIN..MAX in sizes; either end may be left out. */
bool dh_parse_range(const char *text, struct dh_range *range);
/* The index of `text` among `choices`, which are joined by '|'. */
bool dh_parse_choice(const char *text, const char *choices, uint64_t *index);

/* Whether the path has a %p, so that each process has a file of its own. */
bool dh_path_has_pid(const char *pattern);

/* Writes to path[PATH_MAX] what `pattern` means for a process that started in `directory`: %p is its pid and
 * %% a percent sign. False if that is too long. */
bool dh_expand_path(char *path, const char *directory, const char *pattern, int pid);

/* If the value of the option `json` is a directory or ends with a slash, writes the pattern of the files in
 * it to files[PATH_MAX]. `pattern` may be NULL. */
bool dh_json_in_directory(char *files, const char *pattern);

/* "Did you mean": keeps the candidate with the smallest edit distance from a mistyped word. */
struct dh_suggestion {
    const char *word;
    size_t word_length;
    const char *best;
    int best_length;
    size_t distance;
};

void dh_suggest_add(struct dh_suggestion *suggestion, const char *candidate, size_t length);

#endif
