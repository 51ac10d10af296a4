#include "commands/table.h"

#include "commands/blocks.h"
#include "commands/growth.h"
#include "commands/owners.h"
#include "commands/references.h"
#include "commands/summaries.h"
#include "output/json.h"

#include <crtdbg.h>

#define BIT(name) DH_OPT_BIT(name)
#define LISTING (BIT(JSON) | BIT(LIMIT) | BIT(FULL_STACKS))

const struct dh_command dh_commands[] = {
    {"leaks", NULL, LISTING | BIT(LOST) | BIT(SINCE) | BIT(HTML) | BIT(SUPPRESSIONS), dh_command_leaks,
     "unfreed blocks by allocation stack: lost, lost through a lost block, still reachable"},
    {"check", NULL, LISTING | BIT(SUPPRESSIONS), dh_command_check,
     "every damaged guard, header, link and freed block"},
    {"blocks", NULL, LISTING | BIT(TYPE) | BIT(SIZE) | BIT(SINCE) | BIT(SITE) | BIT(COMPACT),
     dh_command_blocks, "one line per block, newest first"},
    {"block", "BLOCK", BIT(JSON) | BIT(FULL_STACKS), dh_command_block,
     "all about one block: size, type, guards, stacks, class and bytes"},
    {"why", "BLOCK", LISTING, dh_command_why, "the shortest chain of pointers from a root to the block"},
    {"refs", "BLOCK", LISTING, dh_command_refs, "every place that points into the block"},
    {"top", NULL, LISTING | BIT(BY) | BIT(COMPACT) | BIT(SINCE) | BIT(FOLDED) | BIT(HTML) | BIT(SUPPRESSIONS),
     dh_command_top, "live bytes by allocation stack, line or type"},
    {"owners", "[BLOCK]", LISTING | BIT(DEPTH), dh_command_owners,
     "who keeps the memory alive; or what freeing the block would release"},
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
                     "or in a debugger any pointer expression.\n\n");
    if (command->run == dh_command_growth)
        dh_put(text, "OLD and NEW are cores, or the saved output of dbgheap top --json.\n\n");
    dh_put(text, "Options:\n");
    for (unsigned i = 0; i < DH_OPT_COUNT; i++)
        if (dh_command_options_of(command, in_debugger) >> i & 1 && dh_command_options[i].help)
            write_row(text, "--", dh_command_options[i].name, dh_command_options[i].value,
                      dh_command_options[i].help);
}

static void write_commands_as_json(struct dh_text *text)
{
    for (const struct dh_command *command = dh_commands; command->help; command++) {
        dh_json_separate(text, command, dh_commands);
        dh_printf(text, "\"%s\": [\"--help\"", command->name);
        for (unsigned i = 0; i < DH_OPT_COUNT; i++)
            if (command->options >> i & 1 && dh_command_options[i].help)
                dh_printf(text, ", \"--%s\"", dh_command_options[i].name);
        dh_put(text, "]");
    }
}

#define OFFSET(field) offsetof(struct dh_descriptor, field)

void dh_write_constants(struct dh_text *text)
{
    dh_printf(text,
              "{\"version\": \"" DH_VERSION "\", \"symbol\": \"" DH_DESCRIPTOR_SYMBOL
              "\", \"layout\": %d, \"max_requests\": %d, "
              "\"header_size\": %d, \"gap\": %d, \"types\": [",
              DH_LAYOUT_VERSION, DH_MAX_REQUESTS, DH_HEADER_SIZE, nNoMansLandSize);
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++)
        dh_printf(text, "%s\"%s\"", type ? ", " : "", dh_type_name(type));
    dh_printf(text,
              "], \"offsets\": {\"version\": %zu, \"flags\": %zu, \"next_number\": %zu, \"break_number\": "
              "%zu, \"stop\": %zu, "
              "\"any\": %zu, \"break\": %zu, \"watch\": %zu, \"fail\": %zu, \"free\": %zu, \"filters\": %zu, "
              "\"handles_faults\": %zu, \"number_floor\": %zu}",
              OFFSET(version), OFFSET(flags), OFFSET(next_number), OFFSET(break_number), OFFSET(stop),
              OFFSET(requests.any), OFFSET(requests.breaks), OFFSET(requests.watches),
              OFFSET(requests.failures), OFFSET(more_requests.frees), OFFSET(more_requests.filters),
              OFFSET(handles_faults), OFFSET(number_floor));
    dh_printf(text,
              ", \"flags\": {\"alloc-mem\": %d, \"delay-free\": %d, \"check-always\": %d, \"check-crt\": %d, "
              "\"leak-check\": %d}",
              _CRTDBG_ALLOC_MEM_DF, _CRTDBG_DELAY_FREE_MEM_DF, _CRTDBG_CHECK_ALWAYS_DF, _CRTDBG_CHECK_CRT_DF,
              _CRTDBG_LEAK_CHECK_DF);
    dh_printf(text, ", \"max_filters\": %d, \"site_size\": %d", DH_MAX_BREAK_FILTERS, DH_SITE_TEXT_MAX);
    dh_put(text, ", \"thread_pointer\": " DH_THREAD_POINTER_NAME ", \"arguments\": " DH_ARGUMENT_NAMES);
    dh_put(text, ", \"registers\": [");
    for (int i = 0; i < DH_REGISTER_COUNT; i++)
        dh_printf(text, "%s\"%s\"", i ? ", " : "", dh_register_name(i));
    dh_put(text, "], \"verbs\": {");
    write_commands_as_json(text);
    dh_put(text, "}}\n");
}
