/* The front end that runs a command: the CLI, a debugger or the Python API. */
#ifndef DH_COMMANDS_FRONTEND_H
#define DH_COMMANDS_FRONTEND_H

#include "readers/debugger.h"

/* DH_TO_FAILURE gets one error message, without a prefix or newline. The other streams get whole lines. */
enum dh_stream { DH_TO_OUTPUT = 1, DH_TO_WARNINGS, DH_TO_PROGRESS, DH_TO_FAILURE };

/* lib/python/dbgheap/_engine.py declares the same struct. */
struct dh_frontend {
    void (*write)(int stream, const char *data, size_t length);
    int (*is_interrupted)(void); /* optional */
    int color;
    struct dh_debugger debugger; /* all NULL outside a debugger */
};

#endif
