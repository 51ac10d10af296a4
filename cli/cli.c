#include "cli.h"

#include "base/executable.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct dh_arena dh_cli_arena;

void dh_cli_info(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("dbgheap: ", stderr);
    vfprintf(stderr, format, arguments);
    fputs("\n", stderr);
    va_end(arguments);
}

char *dh_installed_file(const char *relative)
{
    char *self = realpath("/proc/self/exe", NULL);
    if (!self)
        dh_fail(&dh_cli_arena, "cannot find where dbgheap is installed: /proc is not mounted");
    for (int level = 0; level < 2 && strrchr(self, '/'); level++)
        *strrchr(self, '/') = '\0';
    char *path = dh_format("%s/%s", self, relative);
    free(self);
    if (access(path, R_OK) != 0)
        dh_fail(&dh_cli_arena, "%s is missing; install dbgheap again, and move its directory only as a whole",
                path);
    return path;
}

const char *dh_temporary_directory(void)
{
    const char *chosen = getenv("TMPDIR");
    return chosen && *chosen == '/' && !strchr(chosen, '%') ? chosen : "/tmp";
}

char *dh_find_program(const char *name, bool *is_denied)
{
    char *path = dh_alloc(&dh_cli_arena, PATH_MAX, 1);
    return dh_search_program(path, name, getenv("PATH"), is_denied) ? path : NULL;
}
