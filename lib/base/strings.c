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
