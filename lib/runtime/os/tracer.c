#include "runtime/os/tracer.h"

#include "base/procfs.h"
#include "runtime/os/alt_stacks.h"

#include <string.h>
#include <unistd.h>

static void look_at_tracer(void *is_debugger)
{
    char name[32] = "";
    int tracer = (int)dh_proc_status_number(0, "\nTracerPid:");
    int file = tracer ? dh_proc_open(tracer, "comm") : -1;
    if (file >= 0) {
        if (read(file, name, sizeof name - 1) < 0)
            name[0] = '\0';
        close(file);
    }
    /* These trace too, but would let a trap kill the program. */
    *(bool *)is_debugger = tracer && !strstr(name, "trace") && strcmp(name, "dbgheap\n") != 0;
}

bool dh_debugger_is_attached(void)
{
    bool is_debugger;
    dh_call_on_alt_stack(look_at_tracer, &is_debugger);
    return is_debugger;
}
