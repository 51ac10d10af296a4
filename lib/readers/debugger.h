/* The program that a debugger has stopped, or the core that it has loaded. */
#ifndef DH_READERS_DEBUGGER_H
#define DH_READERS_DEBUGGER_H

#include "readers/target.h"

/* All that the engine asks of a debugger. lib/python/dbgheap/_engine.py mirrors it. */
struct dh_debugger {
    /* As dh_reader.read. */
    size_t (*read)(uint64_t address, void *buffer, size_t length);
    /* Answers a question with text that is good until the next one: "" for none, or '!' and why it cannot.
     *   core, exe, sysroot   a path
     *   pid, local-pid       of the live process; the second if it may be on this machine
     *   descriptor, mark     a number
     *   evaluate             the value of the expression in `argument`
     *   mappings             lines as in /proc/PID/maps
     *   threads              a line of numbers each: id, thread pointer, then the registers in DWARF's order
     */
    const char *(*ask)(const char *question, const char *argument);
};

/* Reads a core or a local process directly, which is many times faster than through the debugger. */
void dh_open_debugger(struct dh_target *target, const struct dh_debugger *debugger);

/* A copy of the answer, or NULL for none. Fails if the debugger refuses. */
char *dh_debugger_query(struct dh_arena *arena, const struct dh_debugger *debugger, const char *question,
                        const char *argument);

#endif
