#include "commands/table.h"

#include "commands/handlers.h"

#include <crtdbg.h>

#define BIT(name) DH_OPT_BIT(name)
#define LISTING (BIT(JSON) | BIT(LIMIT) | BIT(FULL_STACKS))

const struct dh_command dh_commands[] = {
    {"leaks", NULL, LISTING | BIT(LOST) | BIT(SINCE) | BIT(HTML) | BIT(SUPPRESSIONS), dh_command_leaks,
     "unfreed blocks by allocation stack: lost, lost through a lost block, still reachable"},
    {"check", NULL, LISTING | BIT(SUPPRESSIONS), dh_command_check,
     "every damaged guard, header, link and freed block"},
    {"blocks", NULL, LISTING | BIT(TYPE) | BIT(SIZE) | BIT(SINCE) | BIT(SITE) | BIT(OBJECT) | BIT(COMPACT),
     dh_command_blocks, "one line per block, newest first"},
    {"block", "BLOCK", BIT(JSON) | BIT(FULL_STACKS), dh_command_block,
     "all about one block: size, type, guards, stacks, class and bytes"},
    {"why", "BLOCK", LISTING, dh_command_why, "the shortest chain of pointers from a root to the block"},
    {"refs", "BLOCK", LISTING, dh_command_refs, "every place that points into the block"},
    {"top", NULL,
     LISTING | BIT(BY) | BIT(COMPACT) | BIT(SINCE) | BIT(FOLDED) | BIT(HTML) | BIT(PPROF) | BIT(SUPPRESSIONS),
     dh_command_top, "live bytes by allocation stack, line or type"},
    {"owners", "[BLOCK]", LISTING | BIT(DEPTH), dh_command_owners,
     "who keeps the memory alive; or what one block or variable does"},
    {"growth", "[OLD NEW]", LISTING | BIT(INTERVAL), dh_command_growth,
     "the net change by stack: since mark, over an interval, or between two files"},
    {"stats", NULL, BIT(JSON), dh_command_stats,
     "counts and bytes by block type, the peak, totals and the latest number"},
    {"break", "[N...]", BIT(SITE) | BIT(SIZE) | BIT(NTH) | BIT(FREE) | BIT(LIST) | BIT(CLEAR), NULL,
     "stop just before allocation N, those that match, or a free; in this run and the next ones"},
    {"watch", "BLOCK", BIT(LIST) | BIT(CLEAR), NULL,
     "stop at the instruction that writes around the block, or into it once freed"},
    {"fail", "N...", BIT(LIST) | BIT(CLEAR), NULL, "make allocation N fail as out of memory"},
    {"flags", "[+NAME|-NAME]...", 0, NULL,
     "show or change _crtDbgFlag: alloc-mem, delay-free, check-always, check-crt, leak-check"},
    {"mark", NULL, 0, NULL, "remember the heap as it is now, for growth and --since mark"},
    {"locate", "BLOCK", 0, dh_command_locate, NULL},
    {"fault", "BLOCK", 0, dh_command_fault, NULL},
    {"translated-threads", NULL, 0, dh_command_translated_threads, NULL},
    {NULL, NULL, 0, NULL, NULL},
};

const struct dh_command *dh_command_find(const char *name)
{
    const struct dh_command *command = dh_commands;
    while (command->name && strcmp(command->name, name) != 0)
        command++;
    return command->name ? command : NULL;
}

static void write_row(struct dh_text *text, const char *dashes, const char *name, const char *value,
                      const char *help)
{
    enum { COLUMN = 24 };
    size_t width = strlen(dashes) + strlen(name) + (value ? strlen(value) + 1 : 0);
    dh_printf(text, "  %s%s%s%s%*s%s\n", dashes, name, value ? " " : "", value ? value : "",
              (int)(COLUMN - width), "", help);
}

void dh_write_command_list(struct dh_text *text, bool live)
{
    for (const struct dh_command *command = dh_commands; command->name; command++)
        if (command->help && live == !command->run)
            write_row(text, "", command->name, command->operand, command->help);
}

void dh_write_command_help(struct dh_text *text, const struct dh_command *command, bool in_debugger)
{
    dh_printf(text, "Usage: dbgheap %s%s%s [OPTIONS]%s\n\n  %s\n\n", command->name,
              command->operand ? " " : "", command->operand ? command->operand : "",
              in_debugger || !command->run ? "" : " (--pid PID | --core FILE)",
              command->help ? command->help : "");
    if (command->operand && strstr(command->operand, "BLOCK"))
        dh_put(text, "BLOCK is an allocation number (42, {42} or #42), an address inside the block (0x...),\n"
                     "or in a debugger any pointer expression. why and owners also take a variable.\n\n");
    if (command->run == dh_command_growth)
        dh_put(text, "OLD and NEW are cores, or the saved output of dbgheap top --json.\n\n");
    dh_put(text, "Options:\n");
    for (unsigned i = 0; i < DH_OPT_COUNT; i++)
        if (dh_command_options_of(command, in_debugger) >> i & 1 && dh_command_options[i].help)
            write_row(text, "--", dh_command_options[i].name, dh_command_options[i].value,
                      dh_command_options[i].help);
}

static void write_commands_as_json(struct dh_json *json)
{
    dh_json_object(json, "commands");
    for (const struct dh_command *command = dh_commands; command->help; command++) {
        dh_json_array(json, command->name);
        for (unsigned i = 0; i < DH_OPT_COUNT; i++)
            if (dh_command_options_of(command, true) >> i & 1 && dh_command_options[i].help)
                dh_json_string(json, NULL, dh_command_options[i].name);
        dh_json_close(json);
    }
    dh_json_close(json);
}

struct constant {
    const char *name;
    uint64_t value;
};

/* `constants` ends with a row whose name is NULL. */
static void write_numbers(struct dh_json *json, const struct constant *constants)
{
    for (; constants->name; constants++)
        dh_json_number(json, constants->name, constants->value);
}

#define OFFSET(field) offsetof(struct dh_descriptor, field)

void dh_write_constants(struct dh_text *text)
{
    static const struct constant limits[] = {{"layout", DH_LAYOUT_VERSION},
                                             {"max_requests", DH_MAX_REQUESTS},
                                             {"header_size", DH_HEADER_SIZE},
                                             {"gap", nNoMansLandSize},
                                             {"max_filters", DH_MAX_BREAK_FILTERS},
                                             {"site_size", DH_SITE_TEXT_MAX},
                                             {NULL, 0}};
    static const struct constant offsets[] = {{"version", OFFSET(version)},
                                              {"flags", OFFSET(flags)},
                                              {"next_number", OFFSET(next_number)},
                                              {"break_number", OFFSET(break_number)},
                                              {"stop", OFFSET(stop)},
                                              {"any", OFFSET(requests.any)},
                                              {"break", OFFSET(requests.breaks)},
                                              {"watch", OFFSET(requests.watches)},
                                              {"fail", OFFSET(requests.failures)},
                                              {"free", OFFSET(more_requests.frees)},
                                              {"filters", OFFSET(more_requests.filters)},
                                              {"handles_faults", OFFSET(handles_faults)},
                                              {"translation", OFFSET(translation)},
                                              {"number_floor", OFFSET(number_floor)},
                                              {NULL, 0}};
    static const struct constant flags[] = {
        {"alloc-mem", _CRTDBG_ALLOC_MEM_DF},       {"delay-free", _CRTDBG_DELAY_FREE_MEM_DF},
        {"check-always", _CRTDBG_CHECK_ALWAYS_DF}, {"check-crt", _CRTDBG_CHECK_CRT_DF},
        {"leak-check", _CRTDBG_LEAK_CHECK_DF},     {NULL, 0}};
    static const char *const arguments[] = {DH_ARGUMENT_NAMES};
    struct dh_json json = {.text = text};
    dh_json_object(&json, NULL);
    dh_json_string(&json, "version", DH_VERSION);
    dh_json_string(&json, "symbol", DH_DESCRIPTOR_SYMBOL);
    write_numbers(&json, limits);
    dh_json_object(&json, "offsets");
    write_numbers(&json, offsets);
    dh_json_close(&json);
    dh_json_object(&json, "flags");
    write_numbers(&json, flags);
    dh_json_close(&json);
    dh_json_array(&json, "types");
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++)
        dh_json_string(&json, NULL, dh_type_name(type));
    dh_json_close(&json);
    dh_json_string(&json, "thread_pointer", DH_THREAD_POINTER_NAME);
    dh_json_array(&json, "arguments");
    for (size_t i = 0; i < DH_COUNT(arguments); i++)
        dh_json_string(&json, NULL, arguments[i]);
    dh_json_close(&json);
    dh_json_array(&json, "registers");
    for (int i = 0; i < DH_REGISTER_COUNT; i++)
        dh_json_string(&json, NULL, dh_register_name(i));
    dh_json_close(&json);
    write_commands_as_json(&json);
    dh_json_finish(&json);
}
