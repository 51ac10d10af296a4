#include "verbs/session.h"

#include "inspect/check.h"
#include "options/values.h"
#include "target/hardware.h"
#include "target/symbols.h"

#include <stdio.h>
#include <time.h>

enum { PROGRESS_AFTER_MS = 1500, PROGRESS_EVERY_MS = 1000, POLL_EVERY_MS = 50 };

struct run {
    struct dh_session session;
    int count;
    const char *const *words;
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
    const struct dh_host *host = run->session.host;
    uint64_t now = milliseconds();
    if (now < run->next_poll)
        return true;
    run->next_poll = now + POLL_EVERY_MS;
    if (now >= run->next_progress) {
        char line[80];
        run->next_progress = now + PROGRESS_EVERY_MS;
        snprintf(line, sizeof line, "dbgheap: %s, %d%%\n", phase,
                 (int)(100.0 * (double)done / (double)dh_max(total, 1)));
        host->write(DH_TO_PROGRESS, line, strlen(line));
    }
    return !host->is_interrupted();
}

static void write_output(void *context, const char *data, size_t length)
{
    struct dh_session *session = context;
    dh_source_resume(&session->source);
    session->host->write(DH_TO_OUTPUT, data, length);
    if (session->host->is_interrupted())
        dh_fail(&session->job, "interrupted");
}

static void write_problem(struct dh_session *session, const char *kind, const char *message)
{
    struct dh_text line = {.job = &session->job};
    dh_printf(&line, "dbgheap: %s", kind);
    dh_put_visible(&line, message);
    dh_put(&line, "\n");
    session->host->write(DH_TO_ERRORS, line.data, line.length);
}

void dh_warn(struct dh_session *session, const char *message)
{
    write_problem(session, "warning: ", message);
}

static void warn_for_source(struct dh_source *source, const char *message)
{
    dh_warn((struct dh_session *)((char *)source - offsetof(struct dh_session, source)), message);
}

static void open_target(struct dh_session *session)
{
    const char *const *values = session->values;
    struct dh_source *source = &session->source;
    *source = (struct dh_source){.job = &session->job,
                                 .exe = values[DH_SWITCH_EXE],
                                 .sysroot = values[DH_SWITCH_SYSROOT],
                                 .warn = warn_for_source};
    source->target.symbolize = dh_symbolize;
    uint64_t pid = 0;
    if (session->advice.in_debugger)
        dh_open_debugged(source, &session->host->debugger);
    else if (!values[DH_SWITCH_PID] == !values[DH_SWITCH_CORE])
        dh_fail(&session->job, "%s needs one heap to look at: give --pid PID or --core FILE",
                session->verb->name);
    else if (values[DH_SWITCH_CORE])
        dh_open_core(source, values[DH_SWITCH_CORE]);
    else if (dh_parse_number(values[DH_SWITCH_PID], &pid) && pid && pid <= INT32_MAX)
        dh_open_process(source, (int)pid);
    else
        dh_fail(&session->job, "bad value '%.80s' for --pid: expected a process id", values[DH_SWITCH_PID]);
}

static void add_suppressions_of_run(struct dh_session *session)
{
    const struct dh_descriptor *descriptor = session->heap->descriptor;
    uint64_t size = descriptor->suppressions_size;
    if (!size || size > (uint64_t)DH_SUPPRESSION_FILE_MAX * 2 * DH_MAX_SUPPRESSION_FILES)
        return;
    uint8_t *text = dh_alloc(&session->job, size, 1);
    if (dh_read(&session->source.target, descriptor->suppressions, text, size))
        dh_suppressions_parse(&session->job, &session->suppressions, "the run's suppressions", text, size);
}

static _Noreturn void refuse_verb(struct dh_session *session, const char *name)
{
    struct dh_nearest nearest = {.word = name, .word_length = strlen(name)};
    for (const struct dh_verb *verb = dh_verbs; verb->help; verb++)
        dh_nearest_offer(&nearest, verb->name, strlen(verb->name));
    dh_fail(&session->job, "unknown command '%.80s'; did you mean '%s'? dbgheap help lists them", name,
            nearest.best);
}

static void write_overview(struct dh_text *text)
{
    dh_put(text, "Look at the heap, live or in a core:\n");
    dh_write_verb_list(text, false);
    dh_put(text, "\nWith a live program:\n");
    dh_write_verb_list(text, true);
    dh_put(text, "\ndbgheap VERB --help tells more.\n");
}

static void run_verb(struct run *run)
{
    struct dh_session *session = &run->session;
    session->verb = dh_verb_find(run->words[0]);
    if (!session->verb)
        refuse_verb(session, run->words[0]);
    dh_parse_arguments(session, run->count - 1, run->words + 1);
    if (session->values[DH_SWITCH_HELP]) {
        dh_write_verb_help(&session->out, session->verb, session->advice.in_debugger);
        return;
    }
    if (!session->verb->run)
        dh_fail(&session->job,
                "%s works on a live program in a debugger; start one with dbgheap gdb or dbgheap lldb",
                session->verb->name);
    session->out.color &= !session->json && !session->values[DH_SWITCH_FOLDED];
    open_target(session);
    session->heap = dh_heap_open(&session->job, &session->source.target);
    session->traces = dh_traces_create(&session->job, &session->source.target);
    if (session->verb->switches >> DH_SWITCH_SUPPRESSIONS & 1)
        add_suppressions_of_run(session);
    session->verb->run(session);
}

static void dispatch(void *argument)
{
    struct run *run = argument;
    struct dh_text *out = &run->session.out;
    if (!run->count || strcmp(run->words[0], "help") == 0 || strcmp(run->words[0], "--help") == 0)
        write_overview(out);
    else if (strcmp(run->words[0], "constants") == 0)
        dh_write_constants(out);
    else if (strcmp(run->words[0], "hardware-watchpoints") == 0)
        dh_put(out, dh_hardware_watchpoints_are_dead() ? "dead\n" : "alive\n");
    else
        run_verb(run);
    dh_text_flush(out);
}

static void write_failure(void *argument)
{
    struct dh_session *session = argument;
    write_problem(session, "", *session->job.error ? session->job.error : "out of memory");
}

int dh_verb_run(const struct dh_host *host, int count, const char *const *words)
{
    struct run run = {.count = count, .words = words, .next_progress = milliseconds() + PROGRESS_AFTER_MS};
    struct dh_session *session = &run.session;
    session->host = host;
    session->job.on_progress = on_progress;
    session->job.context = &run;
    session->advice.in_debugger = host->debugger.ask != NULL;
    session->out = (struct dh_text){
        .job = &session->job, .color = host->color, .sink = write_output, .context = session};
    bool done = dh_job_run(&session->job, dispatch, &run);
    dh_source_close(&session->source);
    dh_job_deinit(&session->job);
    if (!done)
        dh_job_run(&session->job, write_failure, session);
    dh_job_deinit(&session->job);
    return !done ? DH_EXIT_USAGE : session->found_defect ? DH_EXIT_DEFECT : 0;
}

uint64_t dh_apply_limit(const struct dh_session *session, size_t *count)
{
    uint64_t left_out = session->limit && *count > session->limit ? *count - session->limit : 0;
    *count -= left_out;
    return left_out;
}

void dh_finish_reading(struct dh_session *session)
{
    dh_source_resume(&session->source);
    dh_traces_resolve(session->traces);
}

uint64_t dh_warn_of_damage(struct dh_session *session)
{
    dh_damages damages = {0};
    dh_check_heap(session->heap, &damages);
    uint64_t count = 0;
    DH_EACH(damage, &damages) {
        bool hits_header =
            damage->kind == DH_DAMAGED_HEADER || damage->victims || damage->offset < -nNoMansLandSize;
        if (!hits_header || count++ || session->json)
            continue;
        struct dh_text message = {.job = &session->job};
        struct dh_error error = dh_describe_damage(session->heap, session->traces, damage);
        dh_write_headline(&message, &error);
        dh_put(&message, "; dbgheap check lists all damage");
        dh_warn(session, message.data);
    }
    return count;
}
