/* The commands that look at a heap, the same in the shell, GDB, LLDB and Python. */
#ifndef DH_COMMANDS_DISPATCH_H
#define DH_COMMANDS_DISPATCH_H

#include "commands/frontend.h"

enum dh_command_status {
    DH_COMMAND_DONE,
    DH_COMMAND_FOUND_DEFECT,
    DH_COMMAND_FAILED,
    DH_COMMAND_NO_SUCH_BLOCK
};

/* Runs the command argv[0]. For DH_COMMAND_FAILED and DH_COMMAND_NO_SUCH_BLOCK, the cause has been written to
 * DH_TO_FAILURE. This is the only export of libdbgheap-inspect.so. */
enum dh_command_status dh_command_run(const struct dh_frontend *frontend, int count, const char *const *argv);

#endif
