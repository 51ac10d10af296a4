#include "verbs/switches.h"

#include <stddef.h>

const struct dh_switch_info dh_switches[DH_SWITCH_COUNT] = {
    [DH_SWITCH_JSON] = {"json", NULL, "print one line of JSON"},
    [DH_SWITCH_LIMIT] = {"limit", "N", "show at most N entries; 0 shows all, as JSON does by default"},
    [DH_SWITCH_FULL_STACKS] = {"full-stacks", NULL, "fold and shorten nothing"},
    [DH_SWITCH_LOST] = {"lost", NULL, "leave out the blocks that are still reachable"},
    [DH_SWITCH_SINCE] = {"since", "N", "only blocks newer than allocation N; in a debugger N may be 'mark'"},
    [DH_SWITCH_TYPE] = {"type", "T", "only blocks of one type: free, normal, crt, ignore or client"},
    [DH_SWITCH_SIZE] = {"size", "MIN..MAX", "only blocks of these sizes; either end may be left out"},
    [DH_SWITCH_SITE] = {"site", "TEXT",
                        "only blocks with TEXT in a function, file:line or module of their stack"},
    [DH_SWITCH_BY] = {"by", "WHAT", "add up by stack (the default), by the user's own line, or by type"},
    [DH_SWITCH_DEPTH] = {"depth", "N", "show N levels of the tree, 1 to 64; the default is 6"},
    [DH_SWITCH_INTERVAL] = {"interval", "SECONDS", "with --pid: look twice, this far apart"},
    [DH_SWITCH_NTH] = {"nth", "K", "only at the Kth allocation that matches"},
    [DH_SWITCH_FREE] = {"free", "BLOCK", "stop where that block is freed"},
    [DH_SWITCH_FOLDED] = {"folded", NULL, "print folded stacks, the input of flame-graph tools"},
    [DH_SWITCH_HTML] = {"html", "FILE", "also write a page with errors, leaks and a flame graph"},
    [DH_SWITCH_SUPPRESSIONS] = {"suppressions", "FILE",
                                "a suppression file, beside those of the run; repeatable"},
    [DH_SWITCH_COMPACT] = {"compact", NULL, NULL},
    [DH_SWITCH_LIST] = {"list", NULL, "show the numbers that are set"},
    [DH_SWITCH_CLEAR] = {"clear", NULL, "forget them"},
    [DH_SWITCH_PID] = {"pid", "PID", "look at a running process, which is paused briefly"},
    [DH_SWITCH_CORE] = {"core", "FILE", "look at a core file"},
    [DH_SWITCH_EXE] = {"exe", "FILE", "where the program is now, if it has moved"},
    [DH_SWITCH_SYSROOT] = {"sysroot", "DIR", "a directory that holds the program's libraries, as / did"},
    [DH_SWITCH_HELP] = {"help", NULL, "show this help"},
};

unsigned dh_verb_switches(const struct dh_verb *verb, bool in_debugger)
{
    return verb->switches | DH_SWITCH_BIT(HELP) |
           (in_debugger || !verb->run
                ? 0
                : DH_SWITCH_BIT(PID) | DH_SWITCH_BIT(CORE) | DH_SWITCH_BIT(EXE) | DH_SWITCH_BIT(SYSROOT));
}
