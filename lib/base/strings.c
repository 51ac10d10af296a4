#include "base/strings.h"

#include <string.h>

bool dh_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool dh_has_any_prefix(const char *text, const char *const *prefixes)
{
    while (text && *prefixes && strncmp(text, *prefixes, strlen(*prefixes)) != 0)
        prefixes++;
    return text && *prefixes;
}

const char *dh_base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

bool dh_matches_wildcard(const char *pattern, const char *text)
{
    const char *after_star = NULL;
    const char *retry = NULL;
    while (text && *text) {
        if (*pattern == '*') {
            after_star = ++pattern;
            retry = text;
        } else if (*pattern == '?' || *pattern == *text) {
            pattern++;
            text++;
        } else if (after_star) {
            pattern = after_star;
            text = ++retry;
        } else {
            return false;
        }
    }
    return text && !pattern[strspn(pattern, "*")];
}
