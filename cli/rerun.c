#include "rerun.h"

#include "base/procfs.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { INPUT_MAX = 1 << 30, PAUSE_MS = 20 };

static const char *temporary;
static volatile sig_atomic_t fatal_signal;

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    remove(path);
    return 0;
}

static void remove_temporary(void)
{
    nftw(temporary, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static void note_signal(int number)
{
    if (number != SIGCHLD && number != SIGPIPE)
        fatal_signal = number;
}

/* PR_SET_PDEATHSIG then kills the runs. */
static void die_if_signaled(void)
{
    if (!fatal_signal)
        return;
    remove_temporary();
    signal(fatal_signal, SIG_DFL);
    raise(fatal_signal);
}

struct dh_rerun dh_rerun_create(struct dh_launch *launch)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGCHLD, SIGPIPE};
    const char *parent = dh_temporary_directory();
    temporary = mkdtemp(dh_format("%s/dbgheap-XXXXXX", parent));
    if (!temporary)
        dh_fail(&dh_cli_arena, "cannot make a directory in %s: %s; set TMPDIR", parent, strerror(errno));
    atexit(remove_temporary);
    for (size_t i = 0; i < DH_COUNT(signals); i++)
        sigaction(signals[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
    return (struct dh_rerun){launch, temporary, .input = dh_format("%s/input", temporary)};
}

double dh_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

struct child {
    const struct dh_launch *launch;
    const char *settings;
};

static void exec_child(void *argument)
{
    const struct child *child = argument;
    _exit(dh_launch_exec(child->launch, child->settings));
}

static struct dh_run start(struct dh_rerun *rerun, const char *settings, int input, bool shows_output)
{
    const char *stem = dh_format("%s/%05d", rerun->directory, rerun->run_count++);
    struct dh_run run = {dh_format("%s.log", stem), dh_format("%s.json", stem), dh_format("%s.summary", stem),
                         dh_format("%s.output", stem), .started = dh_seconds()};
    struct child child = {rerun->launch,
                          dh_format(" %s on-error=continue error-exitcode=0%s%s%s", settings,
                                    dh_quote_setting("log-file", run.log), dh_quote_setting("json", run.json),
                                    dh_quote_setting("findings", run.summary))};
    fflush(NULL);
    run.pid = fork();
    if (run.pid < 0)
        dh_fail(&dh_cli_arena, "cannot start a process: %s", strerror(errno));
    if (run.pid)
        return run;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (rerun->fixes_addresses)
        personality((unsigned)personality(0xFFFFFFFF) | ADDR_NO_RANDOMIZE);
    dup2(input, STDIN_FILENO);
    if (!shows_output) {
        int nowhere =
            open(rerun->keeps_output ? run.output : "/dev/null", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        dup2(nowhere, STDOUT_FILENO);
        dup2(nowhere, STDERR_FILENO);
        setpgid(0, 0);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    }
    dh_try(&dh_cli_arena, exec_child, &child);
    _exit(DH_EXIT_USAGE);
}

bool dh_run_has_ended(struct dh_run *run, double timeout)
{
    if (fatal_signal)
        kill(-run->pid, SIGKILL);
    die_if_signaled();
    if (waitpid(run->pid, &run->status, WNOHANG) == run->pid)
        return true;
    run->timed_out = timeout > 0 && dh_seconds() - run->started > timeout;
    if (run->timed_out) {
        kill(-run->pid, SIGKILL);
        kill(run->pid, SIGKILL);
        while (waitpid(run->pid, &run->status, 0) < 0 && errno == EINTR)
            continue;
    }
    return run->timed_out;
}

void dh_rerun_pause(void)
{
    poll(NULL, 0, PAUSE_MS);
}

/* Copies our stdin to the first run, and records it. Input is forwarded as it arrives, since a program that
 * reads none must not wait for its end. */
struct pump {
    int to_program; /* -1 at the end of the input */
    FILE *copy;
    char pending[PIPE_BUF];
    size_t length;
};

static void pump_once(struct pump *pump)
{
    struct pollfd side = {pump->length ? pump->to_program : STDIN_FILENO, pump->length ? POLLOUT : POLLIN, 0};
    if (poll(&side, pump->to_program >= 0, PAUSE_MS) <= 0)
        return;
    ssize_t moved = pump->length ? write(pump->to_program, pump->pending, pump->length)
                                 : read(STDIN_FILENO, pump->pending, sizeof pump->pending);
    if (moved < 0 && errno == EINTR)
        return;
    if (moved <= 0) {
        close(pump->to_program);
        pump->to_program = -1;
    }
    pump->length = pump->length || moved <= 0 ? 0 : (size_t)moved;
    if (fwrite(pump->pending, 1, pump->length, pump->copy) != pump->length || ftell(pump->copy) > INPUT_MAX)
        dh_fail(&dh_cli_arena,
                "cannot keep the program's input for its next run: the limit is 1 GiB, or the disk is full");
}

/* A program may seek in a file or map it, so each run gets the file itself, at the place where ours stands.
 * Returns -1 if our stdin is something else. */
static int reopen_input_file(void)
{
    struct stat status;
    if (fstat(STDIN_FILENO, &status) != 0 || !S_ISREG(status.st_mode))
        return -1;
    int input = open("/proc/self/fd/0", O_RDONLY | O_CLOEXEC);
    if (input >= 0)
        lseek(input, lseek(STDIN_FILENO, 0, SEEK_CUR), SEEK_SET);
    return input;
}

/* The first run read a pipe, and may have behaved differently with a file. Returns -1 if the recorded input
 * does not fit into one. */
static int pipe_with_input(int file)
{
    enum { PIPE_SIZE_MAX = 1 << 20 };
    struct stat status;
    int ends[2];
    if (fstat(file, &status) != 0 || status.st_size > PIPE_SIZE_MAX ||
        pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return -1;
    fcntl(ends[1], F_SETPIPE_SZ, (int)status.st_size);
    bool is_filled = sendfile(ends[1], file, &(off_t){0}, (size_t)status.st_size) == status.st_size;
    fcntl(ends[0], F_SETFL, 0);
    close(ends[1]);
    if (!is_filled)
        close(ends[0]);
    return is_filled ? ends[0] : -1;
}

struct dh_run dh_rerun_first(struct dh_rerun *rerun, const char *settings, bool shows_output, double timeout)
{
    int file = reopen_input_file();
    if (file >= 0) {
        struct dh_run run = start(rerun, settings, file, shows_output);
        close(file);
        while (!dh_run_has_ended(&run, timeout))
            dh_rerun_pause();
        return run;
    }
    int ends[2];
    struct pump pump = {.copy = fopen(rerun->input, "we")};
    if (!pump.copy || pipe2(ends, O_CLOEXEC) != 0)
        dh_fail(&dh_cli_arena, "cannot record the program's input: %s", strerror(errno));
    struct dh_run run = start(rerun, settings, ends[0], shows_output);
    close(ends[0]);
    pump.to_program = ends[1];
    while (!dh_run_has_ended(&run, timeout))
        pump_once(&pump);
    if (pump.to_program >= 0)
        close(pump.to_program);
    fclose(pump.copy);
    return run;
}

struct dh_run dh_rerun_start(struct dh_rerun *rerun, const char *settings)
{
    int input = reopen_input_file();
    int piped = -1;
    if (input < 0) {
        input = open(rerun->input, O_RDONLY | O_CLOEXEC);
        piped = pipe_with_input(input);
    }
    struct dh_run run = start(rerun, settings, piped >= 0 ? piped : input, false);
    if (piped >= 0)
        close(piped);
    close(input);
    return run;
}

char *dh_run_read(const char *path)
{
    size_t size;
    char *text = dh_read_file(&dh_cli_arena, path, PTRDIFF_MAX, &size);
    return text ? text : dh_format("%s", "");
}

void dh_run_discard(const struct dh_run *run)
{
    unlink(run->log);
    unlink(run->json);
    unlink(run->summary);
    unlink(run->output);
}

char *dh_quoted_program(const struct dh_launch *launch)
{
    struct dh_text command = {.arena = &dh_cli_arena};
    dh_put_shell_words(&command, launch->program);
    return command.data;
}

static void add_record(struct dh_run_summary *summary, const struct dh_run_record *record)
{
    switch (record->kind) {
    case DH_RUN_ERROR:
        DH_PUSH(&dh_cli_arena, &summary->errors) = record->error;
        break;
    case DH_RUN_LEAK:
        DH_PUSH(&dh_cli_arena, &summary->leaks) = record->leak;
        if (record->leak.first_direct)
            DH_PUSH(&dh_cli_arena, &summary->direct_leaks) = record->leak;
        break;
    case DH_RUN_STACK:
        DH_PUSH(&dh_cli_arena, &summary->stacks) = *record;
        break;
    case DH_RUN_FOLLOWED:
        summary->followed_leaks++;
        break;
    case DH_RUN_ALLOC_FAILED:
        summary->failed_number = record->number;
        break;
    case DH_RUN_ALT_FILL:
        summary->alt_fill_block = record->block;
        break;
    case DH_RUN_LAST_READ:
        summary->last_read = record->number;
        break;
    case DH_RUN_END:
        summary->is_complete = true;
        summary->end = record->end;
        break;
    default:
        break;
    }
}

struct dh_run_summary dh_run_summary_read(const struct dh_run *run)
{
    struct dh_run_summary summary = {0};
    dh_run_records records = dh_run_records_read(&dh_cli_arena, run->summary, PTRDIFF_MAX);
    DH_EACH(record, &records)
        add_record(&summary, record);
    return summary;
}
