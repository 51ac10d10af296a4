#include "runtime/diagnostics/symbolizer.h"

#include "base/procfs.h"
#include "inspect/serialize.h"
#include "runtime/diagnostics/log.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/fds.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/os/signal_masks.h"

#include <crtdbg/paths.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* The intermediate process does not use CLONE_VFORK. A debugger would be told when it ends, even with
 * CLONE_UNTRACED, and LLDB then inserts its breakpoints twice. */
enum { INTERMEDIATE_FLAGS = CLONE_VM | CLONE_UNTRACED, HELPER_FLAGS = CLONE_VM | CLONE_VFORK | SIGCHLD };

static char program[__CRT_PATH_MAX];

/* The helper is ended when it has used no processor time for IDLE_SECONDS, or after TIMEOUT_SECONDS. */
enum { IDLE_SECONDS = 10, TIMEOUT_SECONDS = 120, STACK_SIZE = 8192 };
static bool has_timed_out;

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
    char *helper_stack;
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

/* 0 if the clock cannot be read. */
static int64_t nanoseconds_on(clockid_t clock)
{
    struct timespec now = {0};
    DH_SYSTEM_CALL(clock_gettime, clock, (long)&now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

/* Time is counted in sleeps, so that it does not pass while the whole job is suspended. */
static bool ends_in_time(int helper)
{
    enum { POLL_MICROSECONDS = 500, POLLS_PER_SECOND = 1000000 / POLL_MICROSECONDS, PROCESS_CLOCK = 2 };
    int64_t used = 0;
    for (int seconds = 0, idle = 0; seconds < TIMEOUT_SECONDS && idle < IDLE_SECONDS; seconds++) {
        for (int polls = 0; polls < POLLS_PER_SECOND; polls++) {
            if (DH_SYSTEM_CALL(wait4, helper, 0, WNOHANG))
                return true;
            dh_usleep(POLL_MICROSECONDS);
        }
        int64_t before = used;
        used = nanoseconds_on((clockid_t)(~(unsigned)helper << 3 | PROCESS_CLOCK));
        idle = used && used == before ? idle + 1 : 0;
    }
    return false;
}

/* A child that calls exec always sends SIGCHLD, and the program's wait could reap it. This intermediate
 * process does neither, so it starts the helper and waits for it. */
static int intermediate_main(void *argument)
{
    static const long sleep[DH_SYSTEM_CALL_ARGUMENTS] = {0, FUTEX_WAIT_PRIVATE};
    struct launch *launch = argument;
    int helper = clone(exec_helper, launch->helper_stack + STACK_SIZE, HELPER_FLAGS, launch);
    bool can_poll = dh_sandbox_allows(SYS_futex, sleep) &&
                    dh_sandbox_allows(SYS_wait4, (const long[DH_SYSTEM_CALL_ARGUMENTS]){helper, 0, WNOHANG});
    if (helper > 0 && !can_poll)
        DH_SYSTEM_CALL(wait4, helper);
    if (helper > 0 && can_poll && !ends_in_time(helper)) {
        has_timed_out = true;
        kill(helper, SIGKILL);
    }
    return 0;
}

static void run_helper(struct launch *launch)
{
    _Alignas(16) char stacks[2][STACK_SIZE];
    if (launch->fd < 0)
        return;
    launch->helper_stack = stacks[0];
    uint64_t mask = dh_change_mask(SIG_SETMASK, UINT64_MAX);
    int intermediate = clone(intermediate_main, stacks[1] + STACK_SIZE, INTERMEDIATE_FLAGS, launch);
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
                  has_timed_out ? "dbgheap's helper hung or took too long to read the symbols"
                  : dh_is_sandboxed()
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

/* The helper reads the request from a memory file, and appends its answer. */
static void write_request(const struct dh_message *request, struct launch *launch)
{
    launch->environment = helper_environment(request->arena);
    launch->fd = sandbox_allows_helper() && !has_timed_out ? memfd_create("dbgheap", MFD_CLOEXEC) : -1;
    if (launch->fd < 0 || (dh_write_all(launch->fd, request->bytes.items, request->bytes.count) &&
                           lseek(launch->fd, 0, SEEK_SET) == 0))
        return;
    close(launch->fd);
    launch->fd = -1;
}

/* It is empty if the helper could not run. */
static struct dh_message read_answer(const struct dh_message *request, const struct launch *launch)
{
    struct dh_message answer = {.arena = request->arena};
    if (launch->fd < 0)
        return answer;
    if (!has_timed_out && lseek(launch->fd, (off_t)request->bytes.count, SEEK_SET) >= 0)
        answer.bytes.items = dh_read_to_end(request->arena, launch->fd, PTRDIFF_MAX, &answer.bytes.count);
    close(launch->fd);
    return answer;
}

static struct dh_message ask(const struct dh_message *request, struct launch launch)
{
    write_request(request, &launch);
    run_helper(&launch);
    return read_answer(request, &launch);
}

struct dh_symbol_request {
    struct dh_message message;
    struct launch launch;
    dh_trace_list traces;
};

struct dh_symbol_request *dh_symbols_request(struct dh_arena *arena, struct dh_stack_trace **traces,
                                             size_t count)
{
    dh_trace_list wanted = {0};
    for (size_t i = 0; i < count; i++)
        if (!traces[i]->frames.count)
            DH_PUSH(arena, &wanted) = traces[i];
    if (!wanted.count)
        return NULL;
    struct dh_symbol_request *request = DH_ARENA_NEW(arena, struct dh_symbol_request);
    *request = (struct dh_symbol_request){{.arena = arena}, {"symbolize", .memory = -1}, wanted};
    dh_message_put_locations(&request->message, wanted.items, wanted.count);
    write_request(&request->message, &request->launch);
    return request;
}

void dh_symbols_wait(struct dh_symbol_request *request)
{
    run_helper(&request->launch);
}

void dh_symbols_take(struct dh_symbol_request *request)
{
    struct dh_message answer = read_answer(&request->message, &request->launch);
    if (!answer.bytes.count)
        explain_missing_names();
    DH_EACH(trace, &request->traces) {
        /* Another thread may have symbolized it meanwhile. */
        struct dh_stack_trace unused = {0};
        dh_message_take_frames(&answer,
                               (struct dh_stack_trace *[]){(*trace)->frames.count ? &unused : *trace}, 1);
    }
}

void dh_helper_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_stack_trace **traces,
                         size_t count)
{
    (void)reader;
    struct dh_symbol_request *request = dh_symbols_request(arena, traces, count);
    if (!request)
        return;
    dh_symbols_wait(request);
    dh_symbols_take(request);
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
