#include "target/hosted.h"

#include "inspect/procfs.h"

#include <stdlib.h>
#include <string.h>

/* A debugger runs one command at a time. */
static const struct dh_debugger *current;

char *dh_ask(struct dh_job *job, const struct dh_debugger *debugger, const char *question,
             const char *argument)
{
    const char *answer = debugger->ask(question, argument);
    if (answer && *answer == '!')
        dh_fail(job, "%s", answer + 1);
    return answer && *answer ? dh_copy_string(job, answer, strlen(answer)) : NULL;
}

static uint64_t ask_number(struct dh_job *job, const char *question)
{
    const char *answer = dh_ask(job, current, question, "");
    return answer ? strtoull(answer, NULL, 0) : 0;
}

static size_t read_memory(struct dh_target *target, uint64_t address, void *buffer, size_t length)
{
    (void)target;
    return length ? current->read(address, buffer, length) : 0;
}

static void list_mappings(struct dh_target *target, struct dh_job *job, dh_mappings *mappings)
{
    (void)target;
    char *text = dh_ask(job, current, "mappings", "");
    if (!text)
        dh_fail(job,
                "the debugger cannot list the program's memory mappings; take a core and use dbgheap --core");
    dh_parse_mappings(job, text, mappings);
}

static void list_threads(struct dh_target *target, struct dh_job *job, dh_threads *threads)
{
    (void)target;
    char *text = dh_ask(job, current, "threads", "");
    for (char *line; text && *(line = strsep(&text, "\n"));) {
        struct dh_thread thread = {.id = strtoull(line, &line, 0), .red_zone = DH_RED_ZONE};
        thread.pointer = strtoull(line, &line, 0);
        for (int i = 0; i < DH_REGISTER_COUNT; i++)
            thread.registers[i] = strtoull(line, &line, 0);
        DH_PUSH(job, threads) = thread;
    }
}

/* A remote process may have the number of an unrelated local one. */
static bool is_same_process(int pid, uint64_t descriptor)
{
    struct dh_descriptor direct;
    struct dh_descriptor relayed;
    return pid && descriptor && dh_proc_status_number(pid, "\nTracerPid:") &&
           dh_proc_read_memory(pid, descriptor, &direct, sizeof direct) == sizeof direct &&
           current->read(descriptor, &relayed, sizeof relayed) == sizeof relayed &&
           memcmp(&direct, &relayed, sizeof direct) == 0;
}

void dh_open_debugged(struct dh_source *source, const struct dh_debugger *debugger)
{
    struct dh_job *job = source->job;
    current = debugger;
    const char *core = dh_ask(job, debugger, "core", "");
    if (!source->exe)
        source->exe = dh_ask(job, debugger, "exe", "");
    if (!source->sysroot)
        source->sysroot = dh_ask(job, debugger, "sysroot", "");
    if (core) {
        dh_open_core(source, core);
        return;
    }
    source->target.pid = (int)ask_number(job, "pid");
    source->target.descriptor = ask_number(job, "descriptor");
    source->target.read = read_memory;
    source->target.list_mappings = list_mappings;
    source->target.list_threads = list_threads;
    if (!source->target.descriptor)
        dh_find_descriptor(source);
    if (is_same_process((int)ask_number(job, "local-pid"), source->target.descriptor))
        dh_open_stopped_process(source, source->target.pid);
}
