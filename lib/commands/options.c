#include "commands/options.h"

#include <stddef.h>

const struct dh_command_option_info dh_command_options[DH_OPT_COUNT] = {
    [DH_OPT_JSON] = {"json", NULL, "print one line of JSON"},
    [DH_OPT_LIMIT] = {"limit", "N", "show at most N entries; 0 shows all, as JSON does by default"},
    [DH_OPT_FULL_STACKS] = {"full-stacks", NULL, "fold and shorten nothing"},
    [DH_OPT_LOST] = {"lost", NULL, "leave out the blocks that are still reachable"},
    [DH_OPT_SINCE] = {"since", "N", "only blocks newer than allocation N; in a debugger N may be 'mark'"},
    [DH_OPT_TYPE] = {"type", "T", "only blocks of one type: free, normal, crt, ignore or client"},
    [DH_OPT_SIZE] = {"size", "MIN..MAX", "only blocks of these sizes; either end may be left out"},
    [DH_OPT_SITE] = {"site", "TEXT",
                     "only blocks with TEXT in a function, file:line or module of their stack"},
    [DH_OPT_OBJECT] = {"object", "TEXT", "only blocks whose C or C++ type contains TEXT"},
    [DH_OPT_BY] = {"by", "WHAT", "add up by stack (the default), by the user's own line, or by type"},
    [DH_OPT_DEPTH] = {"depth", "N", "show N levels of the tree, 1 to 64; the default is 6"},
    [DH_OPT_INTERVAL] = {"interval", "SECONDS", "with --pid: look twice, this far apart"},
    [DH_OPT_NTH] = {"nth", "K", "only at the Kth allocation that matches"},
    [DH_OPT_FREE] = {"free", "BLOCK", "stop where that block is freed"},
    [DH_OPT_FOLDED] = {"folded", NULL, "print folded stacks, the input of flame-graph tools"},
    [DH_OPT_HTML] = {"html", "FILE", "also write a page with errors, leaks and a flame graph"},
    [DH_OPT_PPROF] = {"pprof", "FILE", "also write live bytes by stack as a pprof profile"},
    [DH_OPT_SUPPRESSIONS] = {"suppressions", "FILE",
                             "a suppression file, beside those of the run; repeatable"},
    [DH_OPT_COMPACT] = {"compact", NULL, NULL},
    [DH_OPT_LIST] = {"list", NULL, "show the numbers that are set"},
    [DH_OPT_CLEAR] = {"clear", NULL, "forget them"},
    [DH_OPT_PID] = {"pid", "PID", "look at a running process, which is paused briefly"},
    [DH_OPT_CORE] = {"core", "FILE", "look at a core file"},
    [DH_OPT_EXE] = {"exe", "FILE", "where the program is now, if it has moved"},
    [DH_OPT_SYSROOT] = {"sysroot", "DIR", "a directory that holds the program's libraries, as / did"},
    [DH_OPT_HELP] = {"help", NULL, "show this help"},
};

unsigned dh_command_options_of(const struct dh_command *command, bool in_debugger)
{
    return command->options | DH_OPT_BIT(HELP) |
           (in_debugger || !command->run
                ? 0
                : DH_OPT_BIT(PID) | DH_OPT_BIT(CORE) | DH_OPT_BIT(EXE) | DH_OPT_BIT(SYSROOT));
}
