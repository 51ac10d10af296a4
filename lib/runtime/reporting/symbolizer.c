#include "runtime/reporting/symbolizer.h"

#include "base/procfs.h"
#include "inspect/symbol_wire.h"
#include "runtime/os/files.h"
#include "runtime/os/process.h"

#include <crtdbg/paths.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static char program[__CRT_PATH_MAX];

/* Used under the lock, by processes that share our memory. */
static _Alignas(16) char keeper_stack[8192];
static _Alignas(16) char helper_stack[8192];

void dh_symbolizer_init(const char *library_path)
{
    static const char relative[] = "../bin/dbgheap";
    if (!__crt_absolute(program, library_path) || strlen(program) + sizeof relative > sizeof program)
        program[0] = '\0';
    else
        memcpy(strrchr(program, '/') + 1, relative, sizeof relative);
}

struct launch {
    int file;
    char **environment;
};

static int become_helper(void *argument)
{
    const struct launch *launch = argument;
    for (int standard = STDIN_FILENO; standard <= STDOUT_FILENO; standard++) {
        dup2(launch->file, standard);
        fcntl(standard, F_SETFD, 0);
    }
    syscall(SYS_close, STDERR_FILENO);
    syscall(SYS_execve, program, (char *[]){"dbgheap", "symbolize", NULL}, launch->environment);
    return 1;
}

/* A child that calls exec always sends SIGCHLD and can be reaped by wait. This one does not, and keeps the
 * one that does. */
static int keep_helper(void *launch)
{
    int helper =
        clone(become_helper, helper_stack + sizeof helper_stack, CLONE_VM | CLONE_VFORK | SIGCHLD, launch);
    return helper > 0 && syscall(SYS_wait4, helper, NULL, 0, NULL) < 0;
}

static void run_helper(struct launch *launch)
{
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    /* Not CLONE_VFORK: its end is reported even when untraced, and LLDB then plants its breakpoints twice. */
    int keeper = clone(keep_helper, keeper_stack + sizeof keeper_stack, CLONE_VM | CLONE_UNTRACED, launch);
    while (keeper > 0 && syscall(SYS_wait4, keeper, NULL, __WCLONE, NULL) < 0 && errno == EINTR)
        continue;
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
}

static char **helper_environment(struct dh_arena *arena)
{
    DH_ARRAY(char *) variables = {0};
    for (char **variable = dh_process.environment; *variable; variable++)
        if (strncmp(*variable, "LD_", strlen("LD_")) != 0)
            DH_PUSH(arena, &variables) = *variable;
    DH_PUSH(arena, &variables) = NULL;
    return variables.items;
}

void dh_symbolize_elsewhere(struct dh_reader *reader, struct dh_arena *arena, struct dh_trace **traces,
                            size_t count)
{
    (void)reader;
    struct dh_wire request = {.arena = arena};
    struct dh_wire answer = {.arena = arena};
    dh_wire_put_locations(&request, traces, count);
    char **environment = helper_environment(arena);
    /* The helper reads the file to its end, and writes its answer there. */
    int file = memfd_create("dbgheap", MFD_CLOEXEC);
    if (file < 0)
        return;
    if (dh_write_all(file, request.bytes.items, request.bytes.count) && lseek(file, 0, SEEK_SET) == 0) {
        run_helper(&(struct launch){file, environment});
        lseek(file, (off_t)request.bytes.count, SEEK_SET);
        answer.bytes.items = dh_read_to_end(arena, file, PTRDIFF_MAX, &answer.bytes.count);
    }
    close(file);
    if (answer.bytes.items)
        dh_wire_take_frames(&answer, traces, count);
}
