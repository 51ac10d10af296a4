#include "readers/debugger.h"

#include "base/procfs.h"
#include "format/layout.h"

#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A debugger runs one command at a time. */
static const struct dh_debugger *current;

char *dh_debugger_query(struct dh_arena *arena, const struct dh_debugger *debugger, const char *question,
                        const char *argument)
{
    const char *answer = debugger->ask(question, argument);
    if (answer && *answer == '!')
        dh_fail(arena, "%s", answer + 1);
    return answer && *answer ? dh_copy_string(arena, answer, strlen(answer)) : NULL;
}

static uint64_t ask_number(struct dh_arena *arena, const char *question)
{
    const char *answer = dh_debugger_query(arena, current, question, "");
    return answer ? strtoull(answer, NULL, 0) : 0;
}

static size_t read_memory(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    (void)reader;
    return length ? current->read(address, buffer, length) : 0;
}

static void list_mappings(struct dh_reader *reader, struct dh_arena *arena, dh_mappings *mappings)
{
    (void)reader;
    char *text = dh_debugger_query(arena, current, "mappings", "");
    if (!text)
        dh_fail(arena,
                "the debugger cannot list the program's memory mappings; take a core and use dbgheap --core");
    dh_parse_mappings(arena, text, mappings);
}

static void list_threads(struct dh_reader *reader, struct dh_arena *arena, dh_threads *threads)
{
    (void)reader;
    char *text = dh_debugger_query(arena, current, "threads", "");
    for (char *line; text && *(line = strsep(&text, "\n"));) {
        struct dh_thread_regs thread = {.id = strtoull(line, &line, 0), .red_zone = DH_RED_ZONE};
        thread.pointer = strtoull(line, &line, 0);
        for (int i = 0; i < DH_REGISTER_COUNT; i++)
            thread.registers[i] = strtoull(line, &line, 0);
        DH_PUSH(arena, threads) = thread;
    }
}

/* Whether the debugger's process is local. A remote process may have the same pid as an unrelated local
 * one. */
static bool is_same_process(int pid, uint64_t descriptor)
{
    char direct[DH_DESCRIPTOR_1_SIZE];
    char relayed[sizeof direct];
    return pid && descriptor && dh_proc_status_number(pid, "\nTracerPid:") &&
           dh_proc_read_memory(pid, descriptor, direct, sizeof direct) == sizeof direct &&
           current->read(descriptor, relayed, sizeof relayed) == sizeof relayed &&
           memcmp(direct, relayed, sizeof direct) == 0;
}

void dh_open_debugger(struct dh_target *target, const struct dh_debugger *debugger)
{
    struct dh_arena *arena = target->arena;
    current = debugger;
    const char *core = dh_debugger_query(arena, debugger, "core", "");
    if (!target->exe)
        target->exe = dh_debugger_query(arena, debugger, "exe", "");
    if (!target->sysroot)
        target->sysroot = dh_debugger_query(arena, debugger, "sysroot", "");
    if (core) {
        dh_open_core(target, core);
        return;
    }
    target->reader.pid = (int)ask_number(arena, "pid");
    target->reader.descriptor = ask_number(arena, "descriptor");
    target->reader.read = read_memory;
    target->reader.list_mappings = list_mappings;
    target->reader.list_threads = list_threads;
    if (!target->reader.descriptor)
        dh_find_descriptor(target);
    if (is_same_process((int)ask_number(arena, "local-pid"), target->reader.descriptor))
        dh_open_stopped_process(target, target->reader.pid);
}

bool dh_hw_watchpoints_broken(void)
{
    static volatile uint64_t watched;
    struct perf_event_attr event = {.type = PERF_TYPE_BREAKPOINT,
                                    .size = sizeof event,
                                    .bp_type = HW_BREAKPOINT_W,
                                    .bp_addr = (uintptr_t)&watched,
                                    .bp_len = sizeof watched,
                                    .exclude_kernel = 1,
                                    .exclude_hv = 1};
    int counter = (int)syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    if (counter < 0)
        return false;
    uint64_t hits = 0;
    watched++;
    bool is_broken = read(counter, &hits, sizeof hits) == sizeof hits && !hits;
    close(counter);
    return is_broken;
}
