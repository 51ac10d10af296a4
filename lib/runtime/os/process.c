#include "runtime/os/process.h"

#include "base/procfs.h"

#include <errno.h>
#include <unistd.h>

struct dh_options dh_settings;
struct dh_process dh_process;

const char *dh_getenv(const char *name)
{
    size_t length = strlen(name);
    for (char **variable = dh_process.environment; *variable; variable++)
        if (strncmp(*variable, name, length) == 0 && (*variable)[length] == '=')
            return *variable + length + 1;
    return NULL;
}

bool dh_debugger_is_attached(void)
{
    int saved = errno;
    char name[32] = "";
    int tracer = (int)dh_proc_status_number(0, "\nTracerPid:");
    int file = tracer ? dh_proc_open(tracer, "comm") : -1;
    if (file >= 0) {
        if (read(file, name, sizeof name - 1) < 0)
            name[0] = '\0';
        close(file);
    }
    errno = saved;
    /* These trace too, but would let a trap kill the program. */
    return tracer && !strstr(name, "trace") && strcmp(name, "dbgheap\n") != 0;
}
