#include "commands/arguments.h"

enum { TEXT_LIMIT = 50, TEXT_LIMIT_WITH_STACKS = 20 };

static bool in_debugger(const struct dh_session *session)
{
    return session->frontend->debugger.ask != NULL;
}

static enum dh_command_option find_option(struct dh_session *session, const char *name, size_t length)
{
    struct dh_suggestion suggestion = {.word = name, .word_length = length};
    for (unsigned i = 0; i < DH_OPT_COUNT; i++) {
        if (!(dh_command_options_of(session->command, in_debugger(session)) >> i & 1))
            continue;
        if (strlen(dh_command_options[i].name) == length &&
            memcmp(dh_command_options[i].name, name, length) == 0)
            return (enum dh_command_option)i;
        dh_suggest_add(&suggestion, dh_command_options[i].name, strlen(dh_command_options[i].name));
    }
    dh_fail(&session->arena, "%s has no option --%.*s; did you mean --%s?", session->command->name,
            (int)length, name, suggestion.best);
}

static void load_suppressions(struct dh_session *session, const char *path)
{
    session->suppressions.warnings.count = 0;
    dh_suppressions_load(&session->arena, &session->suppressions, path);
    DH_EACH(warning, &session->suppressions.warnings)
        dh_warn(session, *warning);
}

/* Returns how many arguments it consumed. */
static int take_option(struct dh_session *session, int count, const char *const *argv)
{
    const char *name = argv[0] + 2;
    size_t length = strcspn(name, "=");
    enum dh_command_option which = find_option(session, name, length);
    const struct dh_command_option_info *info = &dh_command_options[which];
    if (!info->value && name[length])
        dh_fail(&session->arena, "--%s takes no value", info->name);
    bool takes_next = info->value && !name[length];
    if (takes_next && count < 2)
        dh_fail(&session->arena, "--%s needs a value: --%s %s", info->name, info->name, info->value);
    session->values[which] = takes_next ? argv[1] : name[length] ? name + length + 1 : "";
    if (which == DH_OPT_SUPPRESSIONS)
        load_suppressions(session, session->values[which]);
    if (which == DH_OPT_SUPPRESSIONS || which == DH_OPT_CORE || which == DH_OPT_EXE)
        DH_PUSH(&session->arena, &session->inputs) = session->values[which];
    return 1 + takes_next;
}

void dh_require(struct dh_session *session, enum dh_command_option which, bool is_valid, const char *expected)
{
    if (!is_valid)
        dh_fail(&session->arena, "bad value '%.80s' for --%s: expected %s", session->values[which],
                dh_command_options[which].name, expected);
}

/* 42, {42} or #42 */
static bool parse_block_number(struct dh_arena *arena, const char *text, uint64_t *number)
{
    size_t length = strlen(text);
    if (*text == '{' && text[length - 1] == '}')
        text = dh_copy_string(arena, text + 1, length - 2);
    text += *text == '#';
    return !text[strspn(text, "0123456789")] && dh_parse_number(text, number);
}

static void convert_values(struct dh_session *session)
{
    const char *const *values = session->values;
    const char *since = values[DH_OPT_SINCE];
    const char *size = values[DH_OPT_SIZE];
    session->json = values[DH_OPT_JSON] != NULL;
    bool has_stacks =
        session->command->options & (DH_OPT_BIT(SUPPRESSIONS) | DH_OPT_BIT(INTERVAL) | DH_OPT_BIT(DEPTH));
    session->limit = session->json || values[DH_OPT_FOLDED] ? 0
                     : has_stacks                           ? TEXT_LIMIT_WITH_STACKS
                                                            : TEXT_LIMIT;
    if (values[DH_OPT_LIMIT])
        dh_require(session, DH_OPT_LIMIT, dh_parse_number(values[DH_OPT_LIMIT], &session->limit), "a number");
    if (since && strcmp(since, "mark") == 0 && in_debugger(session))
        since = dh_debugger_query(&session->arena, &session->frontend->debugger, "mark", "");
    if (since)
        dh_require(session, DH_OPT_SINCE, parse_block_number(&session->arena, since, &session->since),
                   "an allocation number");
    if (values[DH_OPT_TYPE])
        dh_require(session, DH_OPT_TYPE,
                   dh_parse_choice(values[DH_OPT_TYPE], "free|normal|crt|ignore|client", &session->type),
                   "free, normal, crt, ignore or client");
    session->sizes = (struct dh_range){0, UINT64_MAX};
    if (size && dh_parse_size(size, &session->sizes.least))
        session->sizes.most = session->sizes.least;
    else if (size)
        dh_require(session, DH_OPT_SIZE, dh_parse_range(size, &session->sizes), "MIN..MAX, such as 100..4K");
}

void dh_parse_arguments(struct dh_session *session, int count, const char *const *argv)
{
    struct dh_text operand = {.arena = &session->arena};
    for (int at = 0; at < count;) {
        if (strncmp(argv[at], "--", 2) == 0)
            at += take_option(session, count - at, argv + at);
        else
            dh_printf(&operand, "%s%s", operand.length ? " " : "",
                      DH_PUSH(&session->arena, &session->operands) = argv[at++]);
    }
    DH_PUSH(&session->arena, &session->inputs) = NULL;
    session->operand = operand.data;
    if (session->values[DH_OPT_HELP])
        return;
    if (operand.length && !session->command->operand)
        dh_fail(&session->arena, "%s takes no argument, but was given '%.80s'; see dbgheap %s --help",
                session->command->name, operand.data, session->command->name);
    if (!operand.length && session->command->operand && *session->command->operand != '[')
        dh_fail(&session->arena, "%s needs a block: its number, or an address inside it",
                session->command->name);
    convert_values(session);
}

struct dh_block dh_operand_block(struct dh_session *session)
{
    struct dh_arena *arena = &session->arena;
    struct dh_block block;
    uint64_t value = 0;
    if (parse_block_number(arena, session->operand, &value)) {
        if (dh_heap_find_number(session->heap, value, &block))
            return block;
        session->no_such_block = true;
        if (value && value < session->heap->next_number)
            dh_fail(
                arena,
                "block {%" PRIu64
                "} is gone: it was freed or reallocated, and its memory reused; dbgheap break --free %" PRIu64
                " stops at its free in the next run, and delay-free keeps such blocks",
                value, value);
        dh_fail(arena, "there is no block {%" PRIu64 "}: the latest allocation is {%" PRIu64 "}", value,
                session->heap->next_number - 1);
    }
    const char *address = session->operand;
    session->operand_is_address = true;
    if (!dh_parse_number(address, &value) && in_debugger(session))
        address = dh_debugger_query(arena, &session->frontend->debugger, "evaluate", address);
    if (!address || !dh_parse_number(address, &value))
        dh_fail(arena, "'%.80s' is no block; give a number such as 42 or an address such as 0x7f00",
                session->operand);
    session->no_such_block = !dh_heap_find(session->heap, value, &block);
    if (session->no_such_block)
        dh_fail(arena, "0x%" PRIx64 " is not in any heap block; dbgheap blocks lists them", value);
    return block;
}
