#include "commands/dispatch.h"
#include "commands/table.h"
#include "help.h"
#include "options/options.h"
#include "options/values.h"
#include "subcommands.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int print_python_path(char **argv)
{
    (void)argv;
    return puts(dh_installed_file(DH_PYTHON_DIRECTORY)) < 0;
}

static int print_version(char **argv)
{
    (void)argv;
    return puts("dbgheap " DH_VERSION) < 0;
}

static int run_heap_command(char **argv);

static int print_help(char **argv)
{
    if (*argv && dh_command_find(*argv))
        return run_heap_command((char *[]){*argv, "--help", NULL});
    if (!*argv || !dh_print_command_help(*argv))
        dh_print_help();
    return 0;
}

static const struct command {
    const char *name;
    int (*run)(char **argv);
} commands[] = {
    {"run", dh_cli_run},
    {"gdb", dh_cli_gdb},
    {"lldb", dh_cli_lldb},
    {"blame", dh_cli_blame},
    {"sweep", dh_cli_sweep},
    {"report", dh_cli_report},
    {"valgrind", dh_cli_valgrind},
    {"help", print_help},
    {"--help", print_help},
    {"-h", print_help},
    {"--version", print_version},
    {"--python-path", print_python_path},
    {"symbolize", dh_cli_symbolize},
    {"describe", dh_cli_describe},
    {"--manual", dh_cli_manual},
    {"--completion", dh_cli_completion},
};

static void write_to_stream(int stream, const char *data, size_t length)
{
    if (stream == DH_TO_FAILURE)
        dh_cli_info("%.*s", (int)length, data);
    else
        fwrite(data, 1, length, stream == DH_TO_OUTPUT ? stdout : stderr);
}

static int run_heap_command(char **argv)
{
    int count = 0;
    while (argv[count])
        count++;
    /* There is no is_interrupted: Ctrl-C just kills us, and the kernel then resumes a paused process. */
    struct dh_frontend frontend = {.write = write_to_stream, .color = dh_wants_color(STDOUT_FILENO)};
    enum dh_command_status status = dh_command_run(&frontend, count, (const char *const *)argv);
    return status >= DH_COMMAND_FAILED         ? DH_EXIT_USAGE
           : status == DH_COMMAND_FOUND_DEFECT ? DH_EXIT_DEFECT
                                               : 0;
}

static _Noreturn void fail_unknown_command(const char *name)
{
    struct dh_suggestion suggestion = {.word = name, .word_length = strlen(name)};
    for (size_t i = 0; i < DH_COUNT(commands); i++)
        dh_suggest_add(&suggestion, commands[i].name, strlen(commands[i].name));
    for (const struct dh_command *command = dh_commands; command->help; command++)
        dh_suggest_add(&suggestion, command->name, strlen(command->name));
    if (strchr(name, '/'))
        dh_fail(&dh_cli_arena, "unknown command '%.200s'; to check that program, use: dbgheap run %.100s",
                name, name);
    dh_fail(&dh_cli_arena, "unknown command '%.80s'; did you mean '%s'? dbgheap --help lists them", name,
            suggestion.best);
}

static int dispatch(char **argv)
{
    if (strstr(dh_base_name(argv[0]), "valgrind"))
        return dh_cli_valgrind(argv + 1);
    if (!argv[1])
        dh_fail(&dh_cli_arena, "no command; try dbgheap run PROGRAM, or dbgheap --help");
    /* CTest puts its --log-file before the command that it is told to use. */
    if (strncmp(argv[1], "--log-file=", strlen("--log-file=")) == 0 && argv[2] && *argv[2] != '-') {
        char *option = argv[1];
        argv[1] = argv[2];
        argv[2] = option;
    }
    for (size_t i = 0; i < DH_COUNT(commands); i++)
        if (strcmp(commands[i].name, argv[1]) == 0)
            return commands[i].run(argv + 2);
    if (!dh_command_find(argv[1]))
        fail_unknown_command(argv[1]);
    return run_heap_command(argv + 1);
}

struct invocation {
    char **argv;
    int status;
};

static void invoke(void *argument)
{
    struct invocation *invocation = argument;
    invocation->status = dispatch(invocation->argv);
    if (fflush(stdout) != 0 || ferror(stdout))
        dh_fail(&dh_cli_arena, "cannot write the output");
}

static void print_failure(void *unused)
{
    (void)unused;
    struct dh_text message = {.arena = &dh_cli_arena};
    dh_put_escaped(&message, *dh_cli_arena.error ? dh_cli_arena.error : "out of memory");
    dh_cli_info("%s", message.data);
}

int main(int count, char **argv)
{
    struct invocation invocation = {argv, DH_EXIT_USAGE};
    if (count && dh_try(&dh_cli_arena, invoke, &invocation))
        return invocation.status;
    dh_try(&dh_cli_arena, print_failure, NULL);
    return DH_EXIT_USAGE;
}
