#include "runtime/diagnostics/symbolizer.h"

#include "base/procfs.h"
#include "inspect/serialize.h"
#include "runtime/diagnostics/log.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/fds.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/os/signal_masks.h"

#include <crtdbg/paths.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* The intermediate process does not use CLONE_VFORK. A debugger would be told when it ends, even with
 * CLONE_UNTRACED, and LLDB then inserts its breakpoints twice. */
enum { INTERMEDIATE_FLAGS = CLONE_VM | CLONE_UNTRACED, HELPER_FLAGS = CLONE_VM | CLONE_VFORK | SIGCHLD };

static char program[__CRT_PATH_MAX];

/* Used under the lock, by processes that share our memory. */
static _Alignas(16) char intermediate_stack[8192];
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
    char *service;
    int fd;
    int memory; /* or -1 */
    char **environment;
};

static int exec_helper(void *argument)
{
    const struct launch *launch = argument;
    for (int standard = STDIN_FILENO; standard <= STDOUT_FILENO; standard++) {
        dup2(launch->fd, standard);
        fcntl(standard, F_SETFD, 0);
    }
    close(STDERR_FILENO);
    if (launch->memory >= 0)
        dup2(launch->memory, DH_HELPER_MEMORY_FD);
    DH_SYSTEM_CALL(execve, (long)program, (long)(char *[]){"dbgheap", launch->service, NULL},
                   (long)launch->environment);
    return 1;
}

/* A child that calls exec always sends SIGCHLD, and the program's wait could reap it. This intermediate
 * process does neither, so it starts the helper and waits for it. */
static int intermediate_main(void *launch)
{
    int helper = clone(exec_helper, helper_stack + sizeof helper_stack, HELPER_FLAGS, launch);
    return helper > 0 && DH_SYSTEM_CALL(wait4, helper) < 0;
}

static void run_helper(struct launch *launch)
{
    uint64_t mask = dh_change_mask(SIG_SETMASK, UINT64_MAX);
    int intermediate =
        clone(intermediate_main, intermediate_stack + sizeof intermediate_stack, INTERMEDIATE_FLAGS, launch);
    dh_change_mask(SIG_SETMASK, mask);
    /* A raw system call, because the intermediate process shares our errno. */
    while (intermediate > 0 && dh_raw_syscall(SYS_wait4, (const long[DH_SYSTEM_CALL_ARGUMENTS]){
                                                             intermediate, 0, __WCLONE}) == -EINTR)
        continue;
}

/* These are the calls that do not go through dh_system_call. */
static bool sandbox_allows_helper(void)
{
    static const long calls[][1 + DH_SYSTEM_CALL_ARGUMENTS] = {{SYS_clone, INTERMEDIATE_FLAGS},
                                                               {SYS_clone, HELPER_FLAGS},
                                                               {SYS_wait4, 1, 0, __WCLONE},
                                                               {SYS_execve},
                                                               {SYS_exit}};
    for (size_t i = 0; i < DH_COUNT(calls); i++)
        if (!dh_sandbox_allows(calls[i][0], calls[i] + 1))
            return false;
    return true;
}

static void explain_missing_names(void)
{
    static bool is_explained;
    if (!is_explained)
        dh_notice("notice: frames have no names, since %s; addr2line -f -e MODULE OFFSET gives them",
                  dh_is_sandboxed()
                      ? "the program's seccomp filter keeps dbgheap from starting its helper"
                      : "this process cannot run bin/dbgheap, which is installed beside libdbgheap");
    is_explained = true;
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

/* The helper reads the request from a memory file, and appends its answer. That is empty if it could not
 * run. */
static struct dh_message ask(const struct dh_message *request, struct launch launch)
{
    struct dh_message answer = {.arena = request->arena};
    launch.environment = helper_environment(request->arena);
    launch.fd = sandbox_allows_helper() ? memfd_create("dbgheap", MFD_CLOEXEC) : -1;
    if (launch.fd >= 0 && dh_write_all(launch.fd, request->bytes.items, request->bytes.count) &&
        lseek(launch.fd, 0, SEEK_SET) == 0) {
        run_helper(&launch);
        lseek(launch.fd, (off_t)request->bytes.count, SEEK_SET);
        answer.bytes.items = dh_read_to_end(request->arena, launch.fd, PTRDIFF_MAX, &answer.bytes.count);
    }
    if (launch.fd >= 0)
        close(launch.fd);
    return answer;
}

void dh_helper_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_stack_trace **traces,
                         size_t count)
{
    (void)reader;
    struct dh_message request = {.arena = arena};
    dh_message_put_locations(&request, traces, count);
    struct dh_message answer = ask(&request, (struct launch){"symbolize", .memory = -1});
    if (answer.bytes.count)
        dh_message_take_frames(&answer, traces, count);
    else
        explain_missing_names();
}

static struct dh_message begin_request(struct dh_arena *arena, enum dh_helper_query question)
{
    struct dh_message request = {.arena = arena};
    dh_message_put_number(&request, (uint64_t)gettid());
    dh_message_put_number(&request, (uint64_t)&dh_heap_descriptor);
    dh_message_put_number(&request, question);
    return request;
}

/* A child may be forbidden to read its parent's memory, but can be handed the file. */
static struct dh_message ask_about_memory(const struct dh_message *request)
{
    int memory = dh_proc_open(0, "mem");
    if (memory < 0)
        return (struct dh_message){.arena = request->arena};
    struct dh_message answer = ask(request, (struct launch){"describe", .memory = memory});
    close(memory);
    return answer;
}

void dh_helper_types(struct dh_arena *arena, const dh_block_groups *groups)
{
    struct dh_message request = begin_request(arena, DH_QUERY_TYPES);
    dh_block_info_list shown = dh_blocks_shown(arena, groups);
    DH_EACH(block, &shown)
        dh_message_put_number(&request, (*block)->address);
    struct dh_message answer = shown.count ? ask_about_memory(&request) : (struct dh_message){0};
    DH_EACH(block, &shown)
        (*block)->object = dh_message_take_string(&answer);
}

void dh_helper_describe_address(struct dh_arena *arena, uint64_t address, struct dh_leak_cause *cause)
{
    struct dh_message request = begin_request(arena, DH_QUERY_LOCATION);
    dh_message_put_number(&request, address);
    struct dh_message answer = ask_about_memory(&request);
    cause->holder = dh_message_take_string(&answer);
    cause->holder_as_json = dh_message_take_string(&answer);
}
