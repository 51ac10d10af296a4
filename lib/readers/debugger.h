/* The program that a debugger has stopped, or the core that it has loaded. */
#ifndef DH_READERS_DEBUGGER_H
#define DH_READERS_DEBUGGER_H

#include "readers/target.h"

/* The callbacks into a debugger. lib/python/dbgheap/_engine.py declares the same struct. */
struct dh_debugger {
    /* As dh_reader.read. */
    size_t (*read)(uint64_t address, void *buffer, size_t length);
    /* Answers a query. The text is valid until the next query; it is "" for none, or '!' and an error
     * message.
     *
     * - core, exe, sysroot: a path
     * - pid, local-pid: of the live process; the second if it may be on this machine
     * - descriptor, mark: a number
     * - evaluate: the address that the expression in `argument` stands for
     * - object: that address, and the size of the object there
     * - mappings: lines as in /proc/PID/maps
     * - threads: a line of numbers each: id, thread pointer, then the registers in DWARF's order */
    const char *(*ask)(const char *question, const char *argument);
};

/* Opens the debugger's target. A core or a local process is read directly, which is many times faster than
 * through the debugger. */
void dh_open_debugger(struct dh_target *target, const struct dh_debugger *debugger);

/* Returns a copy of the debugger's answer, or NULL if it is empty. Fails if the debugger reports an error. */
char *dh_debugger_query(struct dh_arena *arena, const struct dh_debugger *debugger, const char *question,
                        const char *argument);

/* Many virtual machines accept hardware watchpoints and never fire them. This tests one on our own process.
 * Returns false if it fires, or if the kernel does not allow the test. */
bool dh_hw_watchpoints_broken(void);

#endif
