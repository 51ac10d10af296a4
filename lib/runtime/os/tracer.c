#include "runtime/os/tracer.h"

#include "base/procfs.h"
#include "runtime/os/alt_stacks.h"

#include <string.h>
#include <unistd.h>

static void read_tracer(void *is_debugger)
{
    char name[32] = "";
    int tracer = (int)dh_proc_status_number(0, "\nTracerPid:");
    int fd = tracer ? dh_proc_open(tracer, "comm") : -1;
    if (fd >= 0) {
        if (read(fd, name, sizeof name - 1) < 0)
            name[0] = '\0';
        close(fd);
    }
    /* strace, ltrace and the dbgheap CLI are tracers too, but would let a SIGTRAP kill the program. */
    *(bool *)is_debugger = tracer && !strstr(name, "trace") && strcmp(name, "dbgheap\n") != 0;
}

bool dh_debugger_is_attached(void)
{
    bool is_debugger;
    dh_call_on_alt_stack(read_tracer, &is_debugger);
    return is_debugger;
}
