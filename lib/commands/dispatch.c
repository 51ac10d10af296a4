#include "commands/dispatch.h"

#include "commands/arguments.h"
#include "commands/handlers.h"
#include "commands/table.h"
#include "inspect/frames.h"
#include "options/table.h"

#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { PROGRESS_AFTER_MS = 1500, PROGRESS_EVERY_MS = 1000, POLL_EVERY_MS = 50 };

struct run {
    struct dh_session session;
    int count;
    const char *const *argv;
    uint64_t next_poll;
    uint64_t next_progress;
};

static uint64_t milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static bool on_progress(void *context, const char *phase, uint64_t done, uint64_t total)
{
    struct run *run = context;
    const struct dh_frontend *frontend = run->session.frontend;
    uint64_t now = milliseconds();
    if (now < run->next_poll)
        return true;
    run->next_poll = now + POLL_EVERY_MS;
    if (now >= run->next_progress) {
        char line[80];
        run->next_progress = now + PROGRESS_EVERY_MS;
        snprintf(line, sizeof line, "dbgheap: %s, %d%%\n", phase,
                 (int)(100.0 * (double)done / (double)dh_max(total, 1)));
        frontend->write(DH_TO_PROGRESS, line, strlen(line));
    }
    return !frontend->is_interrupted || !frontend->is_interrupted();
}

static void write_output(void *context, const char *data, size_t length)
{
    struct dh_session *session = context;
    dh_target_resume(&session->target);
    session->frontend->write(DH_TO_OUTPUT, data, length);
    if (session->frontend->is_interrupted && session->frontend->is_interrupted())
        dh_fail(&session->arena, "interrupted");
}

static void add_suppressions_of_run(struct dh_session *session)
{
    const struct dh_descriptor *descriptor = session->heap->descriptor;
    uint64_t size = descriptor->suppressions_size;
    if (!size || size > (uint64_t)DH_SUPPRESSION_FILE_MAX * 2 * DH_MAX_SUPPRESSION_FILES)
        return;
    uint8_t *text = dh_alloc(&session->arena, size, 1);
    if (dh_read(&session->target.reader, descriptor->suppressions, text, size))
        dh_suppressions_parse(&session->arena, &session->suppressions, "the run's suppressions", text, size);
}

static _Noreturn void fail_unknown_command(struct dh_session *session, const char *name)
{
    struct dh_suggestion suggestion = {.word = name, .word_length = strlen(name)};
    for (const struct dh_command *command = dh_commands; command->help; command++)
        dh_suggest_add(&suggestion, command->name, strlen(command->name));
    dh_fail(&session->arena, "unknown command '%.80s'; did you mean '%s'? dbgheap help lists them", name,
            suggestion.best);
}

static void write_overview(struct dh_text *text)
{
    dh_put(text, "Look at the heap, live or in a core:\n");
    dh_write_command_list(text, false);
    dh_put(text, "\nWith a live program:\n");
    dh_write_command_list(text, true);
    dh_put(text, "\ndbgheap COMMAND --help tells more.\n");
}

static void run_command(struct run *run)
{
    struct dh_session *session = &run->session;
    session->command = dh_command_find(run->argv[0]);
    if (!session->command)
        fail_unknown_command(session, run->argv[0]);
    dh_parse_arguments(session, run->count - 1, run->argv + 1);
    if (session->values[DH_OPT_HELP]) {
        dh_write_command_help(&session->out, session->command, session->hints.in_debugger);
        return;
    }
    if (!session->command->run)
        dh_fail(&session->arena,
                "%s works on a live program in a debugger; start one with dbgheap gdb or dbgheap lldb",
                session->command->name);
    session->out.color &= !session->json && !session->values[DH_OPT_FOLDED];
    session->out.in_full = session->values[DH_OPT_FULL_STACKS] != NULL;
    if (session->command->run != dh_command_growth)
        dh_open_heap(session, session->values[DH_OPT_CORE]);
    if (session->command->options >> DH_OPT_SUPPRESSIONS & 1)
        add_suppressions_of_run(session);
    session->command->run(session);
}

/* For the debugger scripts: what a --size means. */
static void write_sizes(struct run *run)
{
    struct dh_session *session = &run->session;
    session->command = dh_command_find("break");
    dh_parse_arguments(session, run->count - 1, run->argv + 1);
    struct dh_json json = {.text = &session->out};
    dh_json_array(&json, NULL);
    dh_json_number(&json, NULL, session->sizes.least);
    dh_json_number(&json, NULL, session->sizes.most);
    dh_json_finish(&json);
}

/* For the debugger scripts: `is-library-frame MODULE FILE`. */
static bool is_library_frame(const char *module, const char *file)
{
    return dh_is_library_frame(
        &(struct dh_frame){.location.module = &(struct dh_module_view){.path = module}, .file = file});
}

static void dispatch(void *argument)
{
    struct run *run = argument;
    struct dh_text *out = &run->session.out;
    if (!run->count || strcmp(run->argv[0], "help") == 0 || strcmp(run->argv[0], "--help") == 0)
        write_overview(out);
    else if (strcmp(run->argv[0], "constants") == 0)
        dh_write_constants(out);
    else if (strcmp(run->argv[0], "sizes") == 0)
        write_sizes(run);
    else if (strcmp(run->argv[0], "is-library-frame") == 0 && run->count == 3)
        dh_put(out, is_library_frame(run->argv[1], run->argv[2]) ? "yes" : "no");
    else if (strcmp(run->argv[0], "hardware-watchpoints") == 0)
        dh_put(out, dh_hw_watchpoints_broken() ? "broken" : "working");
    else
        run_command(run);
    dh_text_flush(out);
}

static void write_failure(void *argument)
{
    struct dh_session *session = argument;
    struct dh_text cause = {.arena = &session->arena};
    dh_put_escaped(&cause, *session->arena.error ? session->arena.error : "out of memory");
    session->frontend->write(DH_TO_FAILURE, cause.data, cause.length);
}

enum dh_command_status dh_command_run(const struct dh_frontend *frontend, int count, const char *const *argv)
{
    struct run run = {.count = count,
                      .argv = argv,
                      .next_progress =
                          isatty(STDERR_FILENO) ? milliseconds() + PROGRESS_AFTER_MS : UINT64_MAX};
    struct dh_session *session = &run.session;
    session->frontend = frontend;
    session->arena.on_progress = on_progress;
    session->arena.context = &run;
    session->hints.in_debugger = frontend->debugger.ask != NULL;
    session->out = (struct dh_text){
        .arena = &session->arena, .color = frontend->color, .sink = write_output, .context = session};
    bool done = dh_try(&session->arena, dispatch, &run);
    dh_target_close(&session->target);
    dh_arena_clear(&session->arena);
    if (!done)
        dh_try(&session->arena, write_failure, session);
    dh_arena_clear(&session->arena);
    if (!done)
        return session->no_such_block ? DH_COMMAND_NO_SUCH_BLOCK : DH_COMMAND_FAILED;
    return session->found_defect ? DH_COMMAND_FOUND_DEFECT : DH_COMMAND_DONE;
}
