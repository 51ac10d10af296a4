/* A running process as a target. */
#include "base/procfs.h"
#include "base/text.h"
#include "readers/target.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STOP_POLL_US = 200, STOP_POLLS_MAX = 25000 };

struct tracee {
    int id;
    int pending_signal;
    bool has_stopped;
};

struct process {
    struct dh_target *target;
    int live_thread; /* a thread to read memory through; the main thread may have exited */
    DH_ARRAY(struct tracee) tracees;
    struct dh_map seized;
    int seize_error; /* errno of the first PTRACE_SEIZE that failed */
    sigset_t mask;
};

static int living_thread(struct dh_reader *reader)
{
    return ((struct process *)dh_target_of(reader)->state)->live_thread;
}

static size_t read_memory(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    return dh_proc_read_memory(living_thread(reader), address, buffer, length);
}

static struct dh_addr_range next_resident(struct dh_reader *reader, struct dh_addr_range range)
{
    return dh_proc_next_resident(living_thread(reader), range);
}

static struct dh_addr_range next_shared(struct dh_reader *reader, const struct dh_mapping *mapping,
                                        struct dh_addr_range range)
{
    return dh_proc_next_shared(living_thread(reader), mapping, range);
}

static void list_mappings(struct dh_reader *reader, struct dh_arena *arena, dh_mappings *mappings)
{
    dh_proc_list_mappings(arena, living_thread(reader), mappings);
}

static void list_threads(struct dh_reader *reader, struct dh_arena *arena, dh_threads *threads)
{
    struct process *process = dh_target_of(reader)->state;
    struct user_regs_struct saved;
    DH_EACH(tracee, &process->tracees)
        if (tracee->has_stopped && ptrace(PTRACE_GETREGS, tracee->id, NULL, &saved) == 0)
            DH_PUSH(arena, threads) = dh_thread_from_registers((uint64_t)tracee->id, &saved);
}

static void choose_live_thread(int thread, void *context)
{
    struct process *process = context;
    if (!process->live_thread && !dh_proc_is_dead(thread))
        process->live_thread = thread;
}

void dh_open_stopped_process(struct dh_target *target, int pid)
{
    struct process *process = target->state = DH_ARENA_NEW(target->arena, struct process);
    process->target = target;
    if (!dh_proc_each_thread(pid, choose_live_thread, process) || !process->live_thread)
        dh_fail(target->arena, "there is no process %d; check the pid", pid);
    target->reader.pid = pid;
    target->reader.read = read_memory;
    target->reader.next_resident = next_resident;
    target->reader.next_shared = next_shared;
    target->live_thread = process->live_thread;
    target->reader.list_mappings = list_mappings;
    /* These find the files of a program that was rebuilt since, or runs in a container. */
    if (!target->exe)
        target->exe = dh_sprintf(target->arena, "/proc/%d/exe", process->live_thread);
    if (!target->sysroot)
        target->sysroot = dh_sprintf(target->arena, "/proc/%d/root", process->live_thread);
}

static void seize(int thread, void *context)
{
    struct process *process = context;
    void **seized = dh_map_at(process->target->arena, &process->seized, (uint64_t)thread);
    if (*seized || dh_proc_is_dead(thread))
        return;
    *seized = process;
    if (ptrace(PTRACE_SEIZE, thread, NULL, NULL) == 0) {
        DH_PUSH(process->target->arena, &process->tracees) = (struct tracee){.id = thread};
        ptrace(PTRACE_INTERRUPT, thread, NULL, NULL);
    } else if (errno != ESRCH && !process->seize_error) {
        int error = errno;
        process->seize_error = dh_proc_is_dead(thread) ? 0 : error;
    }
}

/* False if the thread neither stops nor ends, as in an uninterruptible wait. */
static bool await_stop(struct tracee *tracee)
{
    for (int polls = 0; polls < STOP_POLLS_MAX; polls++) {
        siginfo_t event = {0};
        /* Wait only for stops. If the process is our own child, other code will collect its exit status. */
        int result = waitid(P_PID, (id_t)tracee->id, &event, WSTOPPED | WNOHANG | __WALL);
        tracee->has_stopped = result == 0 && event.si_pid;
        if (tracee->has_stopped && event.si_status >> 8 == 0)
            tracee->pending_signal = event.si_status;
        if (tracee->has_stopped || (result != 0 && errno != EINTR) || dh_proc_is_dead(tracee->id))
            return true;
        usleep(STOP_POLL_US);
    }
    return false;
}

static void resume(struct dh_target *target)
{
    struct process *process = target->state;
    DH_EACH(tracee, &process->tracees) {
        if (!tracee->has_stopped)
            await_stop(tracee);
        if (ptrace(PTRACE_DETACH, tracee->id, NULL, (void *)(long)tracee->pending_signal) != 0 &&
            tracee->id != target->reader.pid)
            waitpid(tracee->id, NULL, WNOHANG | __WALL);
    }
    pthread_sigmask(SIG_SETMASK, &process->mask, NULL);
}

static _Noreturn void fail_ptrace(struct dh_arena *arena, int pid, int error)
{
    long tracer = dh_proc_status_number(pid, "\nTracerPid:");
    if (tracer)
        dh_fail(arena,
                "ptrace refused: process %d is already traced by process %ld; use dbgheap's commands in that "
                "debugger",
                pid, tracer);
    dh_fail(arena,
            "ptrace refused for process %d (%s); run as its owner or as root, check "
            "kernel.yama.ptrace_scope, or use --core",
            pid, strerror(error));
}

static void pause_threads(struct dh_target *target, int pid)
{
    struct process *process = target->state;
    sigset_t suspend; /* Ctrl-Z would leave the process paused */
    sigemptyset(&suspend);
    sigaddset(&suspend, SIGTSTP);
    pthread_sigmask(SIG_BLOCK, &suspend, &process->mask);
    target->resume = resume;
    /* A thread may start another just before it stops. */
    for (size_t stopped = SIZE_MAX; stopped != process->tracees.count;) {
        stopped = process->tracees.count;
        dh_proc_each_thread(pid, seize, process);
        if (process->seize_error)
            fail_ptrace(target->arena, pid, process->seize_error);
        for (size_t i = stopped; i < process->tracees.count; i++)
            if (!await_stop(&process->tracees.items[i]))
                dh_fail(target->arena, "thread %d does not stop, as it waits in the kernel; try again",
                        process->tracees.items[i].id);
    }
}

void dh_open_process(struct dh_target *target, int pid)
{
    dh_open_stopped_process(target, pid);
    struct process *process = target->state;
    int memory = dh_proc_open(process->live_thread, "mem");
    if (memory < 0)
        fail_ptrace(target->arena, pid, errno);
    close(memory);
    target->reader.list_threads = list_threads;
    dh_find_descriptor(target);
    pause_threads(target, pid);
    process->live_thread = 0;
    dh_proc_each_thread(pid, choose_live_thread, process);
    if (!process->live_thread)
        dh_fail(target->arena, "process %d has just ended", pid);
}
