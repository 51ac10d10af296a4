#include "options/files.h"

#include <limits.h>
#include <stdio.h>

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
