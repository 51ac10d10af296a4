/* Who runs a verb: the shell, or a debugger. */
#ifndef DH_COMMANDS_FRONTEND_H
#define DH_COMMANDS_FRONTEND_H

#include "readers/debugger.h"

/* DH_TO_FAILURE gets the bare cause, once; the others get whole lines. */
enum dh_stream { DH_TO_OUTPUT = 1, DH_TO_WARNINGS, DH_TO_PROGRESS, DH_TO_FAILURE };

/* lib/python/dbgheap/_engine.py mirrors it. */
struct dh_frontend {
    void (*write)(int stream, const char *data, size_t length);
    int (*is_interrupted)(void);
    int color;
    struct dh_debugger debugger; /* all NULL outside one */
};

#endif
