/* `dbgheap gdb` and `dbgheap lldb`: the debugger with our commands loaded, and the runtime preloaded into the
 * debugged program only. */
#include "commands.h"
#include "launch.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { NOT_FOUND = 127, NEWEST_LLDB = 40, OLDEST_LLDB = 14 };

typedef DH_ARRAY(char *) word_list;

static void add_command(word_list *words, char *option, char *command)
{
    DH_PUSH(&dh_cli_arena, words) = option;
    DH_PUSH(&dh_cli_arena, words) = command;
}

static int become(word_list *words, char **rest)
{
    do
        DH_PUSH(&dh_cli_arena, words) = *rest;
    while (*rest++);
    execvp(words->items[0], words->items);
    fprintf(stderr, "dbgheap: cannot run %s: %s; install it, or put it on PATH\n", words->items[0],
            strerror(errno));
    return NOT_FOUND;
}

/* Debuggers make argv[0] absolute, which shifts the numbers of a program that copies it. */
static char *typed_program(char **words)
{
    char *found = NULL;
    for (; *words; words++) {
        if (strcmp(*words, "--args") == 0 || strcmp(*words, "--") == 0)
            return words[1];
        if (!found && strchr(*words, '/') && !strpbrk(*words, " \"") && access(*words, X_OK) == 0)
            found = *words;
    }
    return found;
}

int dh_command_gdb(char **rest)
{
    struct dh_text wrapper = {.arena = &dh_cli_arena};
    dh_put(&wrapper, "set exec-wrapper ");
    dh_put_shell_word(&wrapper, dh_installed_file("bin/dbgheap"));
    dh_put(&wrapper, " run");
    if (typed_program(rest)) {
        dh_put(&wrapper, " --typed-as=");
        dh_put_shell_word(&wrapper, typed_program(rest));
    }
    dh_put(&wrapper, " --");
    word_list words = {0};
    DH_PUSH(&dh_cli_arena, &words) = "gdb";
    add_command(&words, "-iex", dh_format("source %s", dh_installed_file("share/dbgheap/dbgheap-gdb.py")));
    add_command(&words, "-iex", dh_format("add-auto-load-safe-path %s", dh_installed_file("lib")));
    add_command(&words, "-iex", wrapper.data);
    /* GDB adds these two, which would shift the allocation numbers of a program that copies its environment.
     */
    if (!getenv("LINES"))
        add_command(&words, "-iex", "unset environment LINES");
    if (!getenv("COLUMNS"))
        add_command(&words, "-iex", "unset environment COLUMNS");
    return become(&words, rest);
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

static void add_variable(const char *name, const char *value, void *words)
{
    add_command(words, "-O", dh_format("settings append target.env-vars \"%s=%s\"", name, value));
}

int dh_command_lldb(char **rest)
{
    word_list words = {0};
    DH_PUSH(&dh_cli_arena, &words) = find_lldb();
    help_old_lldb(words.items[0]);
    add_command(
        &words, "-O",
        dh_format("command script import \"%s\"", dh_installed_file("share/dbgheap/dbgheap_lldb.py")));
    dh_each_preload_variable(add_variable, &words);
    /* LLDB's `run` goes through a shell, which would get the preload too. */
    add_command(&words, "-O", "script dbgheap_lldb.run_without_shell(lldb.debugger)");
    if (typed_program(rest) && !strpbrk(typed_program(rest), "\"\\`"))
        add_command(&words, "-O", dh_format("settings set target.arg0 \"%s\"", typed_program(rest)));
    /* The same variables as under `dbgheap run`, for the same allocation numbers. */
    setenv(DH_OPTIONS_VARIABLE, "", 0);
    setenv(DH_RUN_VARIABLE, "", 1);
    return become(&words, rest);
}
