/* `dbgheap gdb` and `dbgheap lldb`: the debugger with our commands loaded, and the runtime preloaded into the
 * debugged program only. */
#include "launch.h"
#include "subcommands.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { NOT_FOUND = 127, NEWEST_LLDB = 40, OLDEST_LLDB = 14 };

static void add_command(dh_argument_list *argv, char *option, char *command)
{
    DH_PUSH(&dh_cli_arena, argv) = option;
    DH_PUSH(&dh_cli_arena, argv) = command;
}

static int exec_debugger(dh_argument_list *argv, char **rest)
{
    do
        DH_PUSH(&dh_cli_arena, argv) = *rest;
    while (*rest++);
    execvp(argv->items[0], argv->items);
    dh_cli_info("cannot run %s: %s; install it, or put it on PATH", argv->items[0], strerror(errno));
    return NOT_FOUND;
}

/* The program's name as the user typed it. Debuggers make argv[0] absolute, which would shift the allocation
 * numbers of a program that copies it. */
static char *program_as_typed(char **argv)
{
    char *found = NULL;
    for (; *argv; argv++) {
        if (strcmp(*argv, "--args") == 0 || strcmp(*argv, "--") == 0)
            return argv[1];
        if (!found && strchr(*argv, '/') && !strpbrk(*argv, " \"") && access(*argv, X_OK) == 0)
            found = *argv;
    }
    return found;
}

/* A leading --exact is ours. Returns the debugger's own arguments. */
static char **take_exact(char **argv)
{
    if (!*argv || strcmp(*argv, "--exact") != 0)
        return argv;
    const char *options = getenv(DH_OPTIONS_VARIABLE);
    setenv(DH_OPTIONS_VARIABLE, options && *options ? dh_format("%s exact", options) : "exact", 1);
    return argv + 1;
}

int dh_cli_gdb(char **rest)
{
    rest = take_exact(rest);
    struct dh_text wrapper = {.arena = &dh_cli_arena};
    dh_put(&wrapper, "set exec-wrapper ");
    dh_put_shell_word(&wrapper, dh_installed_file("bin/dbgheap"));
    dh_put(&wrapper, " run");
    if (program_as_typed(rest)) {
        dh_put(&wrapper, " --typed-as=");
        dh_put_shell_word(&wrapper, program_as_typed(rest));
    }
    dh_put(&wrapper, " --");
    dh_argument_list argv = {0};
    DH_PUSH(&dh_cli_arena, &argv) = "gdb";
    add_command(&argv, "-iex", dh_format("source %s", dh_installed_file("share/dbgheap/dbgheap-gdb.py")));
    add_command(&argv, "-iex", dh_format("add-auto-load-safe-path %s", dh_installed_file("lib")));
    add_command(&argv, "-iex", wrapper.data);
    /* GDB adds these two, which would shift the allocation numbers of a program that copies its environment.
     */
    if (!getenv("LINES"))
        add_command(&argv, "-iex", "unset environment LINES");
    if (!getenv("COLUMNS"))
        add_command(&argv, "-iex", "unset environment COLUMNS");
    return exec_debugger(&argv, rest);
}

static char *find_lldb(void)
{
    bool is_denied = false;
    char *path = dh_find_program("lldb", &is_denied);
    for (int version = NEWEST_LLDB; !path && version >= OLDEST_LLDB; version--)
        path = dh_find_program(dh_format("lldb-%d", version), &is_denied);
    return path ? path : "lldb";
}

/* Debian's LLDB 14 cannot find its own Python package. */
static void help_old_lldb(const char *path)
{
    char *real = realpath(path, NULL);
    char *in_prefix = real ? strstr(real, "/llvm-14/bin/") : NULL;
    if (in_prefix && !getenv("PYTHONPATH"))
        setenv("PYTHONPATH",
               dh_format("%.*s/llvm-14/lib/python3.11/dist-packages", (int)(in_prefix - real), real), 1);
    free(real);
}

static void add_variable(const char *name, const char *value, void *argv)
{
    add_command(argv, "-O", dh_format("settings append target.env-vars \"%s=%s\"", name, value));
}

int dh_cli_lldb(char **rest)
{
    rest = take_exact(rest);
    dh_argument_list argv = {0};
    DH_PUSH(&dh_cli_arena, &argv) = find_lldb();
    help_old_lldb(argv.items[0]);
    add_command(
        &argv, "-O",
        dh_format("command script import \"%s\"", dh_installed_file("share/dbgheap/dbgheap_lldb.py")));
    dh_each_preload_variable(add_variable, &argv);
    /* LLDB's `run` goes through a shell, which would get the preload too. */
    add_command(&argv, "-O", "script dbgheap_lldb.run_without_shell(lldb.debugger)");
    if (program_as_typed(rest) && !strpbrk(program_as_typed(rest), "\"\\`"))
        add_command(&argv, "-O", dh_format("settings set target.arg0 \"%s\"", program_as_typed(rest)));
    /* The same variables as under `dbgheap run`, for the same allocation numbers. */
    setenv(DH_OPTIONS_VARIABLE, "", 0);
    setenv(DH_RUN_VARIABLE, "", 1);
    return exec_debugger(&argv, rest);
}
