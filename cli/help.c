#include "help.h"

#include "commands/table.h"
#include "options/options.h"

#include <stdio.h>
#include <string.h>

static const struct topic {
    const char *name;
    const char *operands;
    const char *help;
} topics[] = {
    {"run", "[OPTIONS] [--] PROGRAM ARGS",
     "run a program on the debug heap, and report heap errors and leaks"},
    {"blame", "[--uninitialised] [OPTIONS] [--] PROGRAM ARGS",
     "run it again to find the line that damaged or lost a block, or read an unset byte"},
    {"sweep", "[OPTIONS] [--] PROGRAM ARGS",
     "fail each allocation stack once, and list the error paths that go wrong"},
    {"gdb", "[--exact] ARGS", "start GDB with the heap commands and the program on the debug heap"},
    {"lldb", "[--exact] ARGS", "the same with LLDB"},
    {"valgrind", "[OPTIONS] PROGRAM ARGS",
     "run, with Valgrind's options and log format; also dbgheap-valgrind"},
    {"report", "FILE... [OPTIONS]",
     "merge the JSON of many runs, from files or directories, and compare it with a baseline"},
};

static const struct dh_option sweep_options[] = {
    {.name = "jobs", .syntax = "N", .initial = "1", .help = "how many runs go at once"},
    {.name = "timeout",
     .syntax = "SECONDS",
     .help = "when a run counts as hung; by default ten times a normal run, and at least 10"},
    {.name = NULL},
};

const struct dh_option dh_report_options[] = {
    {.name = "baseline",
     .syntax = "FILE",
     .help = "fail only on findings that are new, or have grown, since this JSON of a report or of runs"},
    {.name = "json", .help = "print one line of JSON, which can be saved as a baseline"},
    {.name = "html", .syntax = "FILE", .help = "also write a page"},
    {.name = "sarif", .syntax = "FILE", .help = "also write SARIF 2.1.0, for a code host"},
    {.name = "source-root",
     .syntax = "DIR",
     .help = "what the paths in SARIF are relative to; by default the Git repository"},
    {.name = "limit",
     .syntax = "N",
     .initial = "50",
     .help = "print at most N findings of each status; 0 prints all"},
    {.name = "full-stacks", .help = "fold and shorten nothing"},
    {.name = NULL},
};

static const char exit_statuses[] = "Exit status: 23 if a defect was found, else the program's own; 2 for "
                                    "bad usage or an unreadable target;\n"
                                    "126 and 127 as a shell gives them.\n";

static char *spelling(const struct dh_option *option)
{
    if (!option->syntax)
        return dh_format("--%s", option->name);
    return dh_format(option->kind == DH_GUARD_CHOICE ? "--%s[=%s]" : "--%s=%s", option->name, option->syntax);
}

static char *description(const struct dh_option *option)
{
    return option->initial ? dh_format("%s (default %s)", option->help, option->initial)
                           : dh_format("%s", option->help);
}

static void print_options(const struct dh_option *option, const char *format)
{
    for (; option->name; option++)
        if (option->help)
            printf(format, spelling(option), description(option));
}

#define HELP_ROW "  %-41s %s\n"

static void print_heap_commands(bool live)
{
    struct dh_text list = {.arena = &dh_cli_arena};
    dh_write_command_list(&list, live);
    fputs(list.data, stdout);
}

void dh_print_help(void)
{
    puts("Usage: dbgheap COMMAND ...\n\nFinds leaks and heap corruption in programs that need no "
         "rebuilding.\n\nRun programs, and merge their reports:");
    for (size_t i = 0; i < DH_COUNT(topics); i++)
        printf("  %-24s%s\n", topics[i].name, topics[i].help);
    puts("\nLook at a heap, with --pid PID or --core FILE, or inside GDB and LLDB:");
    print_heap_commands(false);
    puts("\nInside GDB and LLDB, with a live program:");
    print_heap_commands(true);
    puts("\nOptions of run, blame and sweep; also NAME=VALUE in " DH_OPTIONS_VARIABLE ":");
    print_options(dh_option_table, HELP_ROW);
    printf("\ndbgheap COMMAND --help tells more. --version prints the version, and --python-path the "
           "directory of the\n"
           "Python package.\n\n%s",
           exit_statuses);
}

bool dh_print_command_help(const char *name)
{
    for (const struct topic *topic = topics; topic < topics + DH_COUNT(topics); topic++) {
        if (strcmp(topic->name, name) != 0)
            continue;
        if (strcmp(name, "report") == 0) {
            printf("Usage: dbgheap report %s\n\n  %s\n\nOptions:\n", topic->operands, topic->help);
            print_options(dh_report_options, HELP_ROW);
            puts("\nExit status: 23 if a finding is new or has grown; 2 if an input is damaged, or there is "
                 "none.");
            return true;
        }
        printf("Usage: dbgheap %s %s\n\n  %s\n\nOptions%s:\n", name, topic->operands, topic->help,
               *topic->operands == '[' ? "" : ", as NAME=VALUE in " DH_OPTIONS_VARIABLE);
        if (strcmp(name, "sweep") == 0)
            print_options(sweep_options, HELP_ROW);
        print_options(dh_option_table, HELP_ROW);
        printf("\n%s", exit_statuses);
        return true;
    }
    return false;
}

#define MANUAL_ROW ".TP\n.B %s\n%s\n"

int dh_cli_manual(char **argv)
{
    (void)argv;
    puts(".TH DBGHEAP 1 \"\" \"dbgheap " DH_VERSION
         "\"\n.SH NAME\ndbgheap \\- find leaks and heap corruption without rebuilding\n"
         ".SH SYNOPSIS\n.B dbgheap\n.I COMMAND\n\\&...\n.SH DESCRIPTION\n"
         "dbgheap puts a header, guard bytes, a number and a stack on every allocation of a program.\n"
         "It reports heap errors and leaks, and lets GDB, LLDB and the shell look at the heap, live or in a "
         "core.\n.SH COMMANDS");
    for (size_t i = 0; i < DH_COUNT(topics); i++)
        printf(MANUAL_ROW, dh_format("%s %s", topics[i].name, topics[i].operands), topics[i].help);
    for (const struct dh_command *command = dh_commands; command->help; command++)
        printf(MANUAL_ROW, dh_format("%s %s", command->name, command->operand ? command->operand : ""),
               dh_format("%s%s", command->help, command->run ? "" : " (in a debugger only)"));
    puts(".SH OPTIONS OF A RUN\nEach may also be given as NAME=VALUE in\n.BR " DH_OPTIONS_VARIABLE " .");
    print_options(dh_option_table, MANUAL_ROW);
    puts(".SH OPTIONS OF SWEEP");
    print_options(sweep_options, MANUAL_ROW);
    puts(".SH OPTIONS OF REPORT");
    print_options(dh_report_options, MANUAL_ROW);
    puts(".SH OPTIONS FOR LOOKING AT A HEAP");
    for (const struct dh_command_option_info *info = dh_command_options;
         info < dh_command_options + DH_OPT_COUNT; info++)
        if (info->help)
            printf(MANUAL_ROW, dh_format("--%s %s", info->name, info->value ? info->value : ""), info->help);
    printf(".SH EXIT STATUS\n%s.SH SEE ALSO\nThe manual in share/doc/dbgheap.\n", exit_statuses);
    return 0;
}

static void print_option_words(const struct dh_option *option)
{
    for (; option->name; option++) {
        if (!option->help)
            continue;
        char *choices = option->kind == DH_CHOICE ? dh_format("%s", option->syntax) : NULL;
        if (!choices)
            printf(" --%s%s", option->name, option->syntax && option->kind != DH_GUARD_CHOICE ? "=" : "");
        for (char *choice; (choice = strsep(&choices, "|"));)
            printf(" --%s=%s", option->name, choice);
    }
}

static void print_completion_cases(void)
{
    fputs("    run|blame|valgrind) offers='--help", stdout);
    print_option_words(dh_option_table);
    fputs("' ;;\n    sweep) offers='--help", stdout);
    print_option_words(sweep_options);
    print_option_words(dh_option_table);
    fputs("' ;;\n    report) offers='--help", stdout);
    print_option_words(dh_report_options);
    puts("' ;;");
    for (const struct dh_command *command = dh_commands; command->help && command->run; command++) {
        printf("    %s) offers='", command->name);
        for (unsigned i = 0; i < DH_OPT_COUNT; i++)
            if (dh_command_options_of(command, false) >> i & 1 && dh_command_options[i].help)
                printf(" --%s", dh_command_options[i].name);
        puts("' ;;");
    }
}

int dh_cli_completion(char **argv)
{
    (void)argv;
    puts("_dbgheap() {\n    local line=${COMP_LINE:0:COMP_POINT} offers=\n    local word=${line##* }\n    "
         "case ${COMP_WORDS[1]} in");
    print_completion_cases();
    fputs("    esac\n    if ((COMP_CWORD == 1)); then\n        offers='--help --version", stdout);
    for (size_t i = 0; i < DH_COUNT(topics); i++)
        printf(" %s", topics[i].name);
    for (const struct dh_command *command = dh_commands; command->help && command->run; command++)
        printf(" %s", command->name);
    puts("'\n    elif [[ $word != -* ]]; then\n        return\n    fi\n"
         "    mapfile -t COMPREPLY < <(compgen -W \"$offers\" -- \"$word\")\n"
         "    [[ $word == *=* ]] && COMPREPLY=(\"${COMPREPLY[@]#*=}\")\n"
         "    [[ $word == *=* && -z ${COMPREPLY[0]} ]] && COMPREPLY=()\n"
         "    [[ ${COMPREPLY[0]} == *= ]] && compopt -o nospace 2>/dev/null\n"
         "    return 0\n}\ncomplete -o default -o bashdefault -F _dbgheap dbgheap");
    return 0;
}
