/* Wrappers for the functions that start programs and threads, and for _exit. */
#define DH_WRAPPERS_NEED DH_NEEDED_ALWAYS
#include "runtime/api/entry.h"
#include "runtime/api/interpose.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/diagnostics/log.h"
#include "runtime/process/exec.h"
#include "runtime/process/exit.h"
#include "runtime/process/fork.h"
#include "runtime/signals/faults.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

/* A function that starts a program, by the string `command` and with the arguments in `vector`. The rest
 * initialises a dh_exec_args. */
#define EXEC_BODY(id, name, command, vector, ...) \
    { \
        struct dh_io_call io = {.call = DH_CALLER(name)}; \
        dh_check_string(NAME(command), 1, SIZE_MAX, &io.reported, io.call); \
        dh_check_string_vector(&io, STRINGS(vector)); \
        struct dh_exec_args exec_args = {__VA_ARGS__, 0}; \
        dh_check_string_vector(&io, exec_args.environment); \
        dh_before_exec(&exec_args); \
        long result = DH_REAL(id)(DH_PASS_ARGS6); \
        dh_after_exec(&exec_args); \
        return result; \
    }
#define WRAP_EXEC(name, ...) DH_INTERPOSE(long, name, DH_ARGS6) EXEC_BODY(name, name, __VA_ARGS__)
#define WRAP_SPAWN(name, is_searched) WRAP_EXEC(name, b, e, NAME(b), is_searched, false, STRINGS(f))
/* This version also runs a script that has no #! line. */
#define WRAP_OLD_SPAWN(name, is_searched) \
    DH_INTERPOSE_OLD(long, name, DH_ARGS6) \
    EXEC_BODY(old_##name, name, b, e, NAME(b), is_searched, false, STRINGS(f))

#define NAME(word) ((const char *)(word))
#define STRINGS(word) ((char *const *)(word))

enum { FD_PATH_MAX = 256 };

/* The path that an fd and a path relative to it refer to. One that is too long is cut, and then is not
 * found. */
static const char *path_of_fd(char *path, int fd, const char *rest)
{
    if (*rest == '/' || fd == AT_FDCWD)
        return rest;
    snprintf(path, FD_PATH_MAX, "/proc/self/fd/%d%s%s", fd, *rest ? "/" : "", rest);
    return path;
}
#define PATH_OF_FD(fd, rest) path_of_fd((char[FD_PATH_MAX]){""}, (int)(fd), rest)

/* clang-format off */
WRAP_EXEC(execve, a, b, NAME(a), false, true, STRINGS(c))
WRAP_EXEC(execv, a, b, NAME(a), false, true, environ)
WRAP_EXEC(execvp, a, b, NAME(a), true, true, environ)
WRAP_EXEC(execvpe, a, b, NAME(a), true, true, STRINGS(c))
WRAP_EXEC(fexecve, 0, b, PATH_OF_FD(a, ""), false, true, STRINGS(c))
WRAP_EXEC(execveat, b, c, PATH_OF_FD(a, b ? NAME(b) : ""), false, true, STRINGS(d))
WRAP_EXEC(system, a, 0, NULL, false, false, NULL)
WRAP_SPAWN(posix_spawn, false)
WRAP_SPAWN(posix_spawnp, true)
WRAP_SPAWN(pidfd_spawn, false)
WRAP_SPAWN(pidfd_spawnp, true)
WRAP_OLD_SPAWN(posix_spawn, false)
WRAP_OLD_SPAWN(posix_spawnp, true)
/* clang-format on */

DH_INTERPOSE(FILE *, popen, const char *command, const char *mode)
{
    struct dh_exec_args exec_args = {0};
    dh_check_string(command, 1, SIZE_MAX, &(bool){false}, DH_CALLER(popen));
    bool taken = dh_lock_out_forks();
    dh_before_exec(&exec_args);
    FILE *stream = DH_REAL(popen)(command, mode);
    dh_after_exec(&exec_args);
    dh_allow_forks_if(taken);
    return stream;
}

DH_INTERPOSE(int, __register_atfork, void *before, void *in_parent, void *in_child, void *module)
{
    bool taken = dh_lock_out_forks();
    int result = DH_REAL(__register_atfork)(before, in_parent, in_child, module);
    dh_allow_forks_if(taken);
    return result;
}

/* Its parent leaves by a system call of libc's own, with no report. */
DH_INTERPOSE(int, daemon, int keeps_directory, int keeps_streams)
{
    dh_process.is_becoming_daemon = dh_process.reports_exit && !dh_process.is_child;
    if (dh_process.is_becoming_daemon && dh_policy.sets_exit_status)
        dh_notice("warning: the program becomes a daemon, so this exit status says nothing of its defects. "
                  "They are "
                  "reported when it ends%s",
                  dh_settings.log_file || dh_settings.json ? "" : "; --log-file keeps them");
    int result = DH_REAL(daemon)(keeps_directory, keeps_streams);
    if (dh_process.is_becoming_daemon && result == 0)
        dh_private_fd_set(DH_FD_STDERR, -1); /* it would keep a pipe open */
    dh_process.is_becoming_daemon = false;
    return result;
}

static long exec_list(long (*exec)(DH_ARGS6), const char *program, const char *first, va_list rest)
{
    va_list counted;
    size_t count = 0;
    va_copy(counted, rest);
    for (const char *word = first; word; word = va_arg(counted, const char *))
        count++;
    va_end(counted);
    const char *words[count + 1];
    words[0] = first;
    for (size_t i = 1; i <= count; i++)
        words[i] = va_arg(rest, const char *);
    return exec((long)program, (long)words, exec == dh_wrapper_execve ? va_arg(rest, long) : 0, 0, 0, 0);
}

#define WRAP_EXECL(name, vector_form) \
    DH_INTERPOSE(long, name, const char *program, const char *first, ...) \
    { \
        va_list rest; \
        va_start(rest, first); \
        long result = exec_list(dh_wrapper_##vector_form, program, first, rest); \
        va_end(rest); \
        return result; \
    }

/* clang-format off */
WRAP_EXECL(execl, execv)
WRAP_EXECL(execlp, execvp)
WRAP_EXECL(execle, execve)
/* clang-format on */

typedef void *(*thread_routine)(void *argument);

/* What a new thread needs from its parent. It is a heap block, so that the leak scan sees `argument` until
 * the thread runs. */
struct thread_start {
    thread_routine routine;
    void *argument;
    uint32_t id;
    uint64_t blocked_faults;
};

static struct thread_start *prepare_thread(thread_routine routine, void *argument, struct dh_call call)
{
    dh_tls.internal_depth++;
    struct thread_start *start =
        dh_malloc_slow(&(struct dh_alloc_args){.size = sizeof *start, .block_type = _CRT_BLOCK}, call);
    dh_tls.internal_depth--;
    if (start)
        *start = (struct thread_start){routine, argument, dh_new_thread_id(), dh_tls.blocked_faults};
    return start;
}

static void discard_thread_start(struct thread_start *start, struct dh_call call)
{
    dh_tls.internal_depth++;
    dh_free_slow(start, (struct dh_dealloc_info){DH_MALLOC, _UNKNOWN_BLOCK, .size = DH_ANY_SIZE}, call);
    dh_tls.internal_depth--;
}

static void *run_thread(void *block)
{
    struct thread_start start = *(struct thread_start *)block;
    dh_tls.id = start.id;
    dh_tls.blocked_faults = start.blocked_faults;
    dh_thread_init();
    discard_thread_start(block, (struct dh_call){__builtin_frame_address(0), "a new thread"});
    return start.routine(start.argument);
}

DH_INTERPOSE(int, pthread_create, pthread_t *thread, const pthread_attr_t *attributes, thread_routine routine,
             void *argument)
{
    struct dh_call call = DH_CALL("pthread_create()");
    struct thread_start *start = dh_process.handlers_installed && !dh_heap_descriptor.bypassed
                                     ? prepare_thread(routine, argument, call)
                                     : NULL;
    if (!start)
        return DH_REAL(pthread_create)(thread, attributes, routine, argument);
    int result = DH_REAL(pthread_create)(thread, attributes, run_thread, start);
    if (result != 0)
        discard_thread_start(start, call);
    return result;
}

/* These two skip the exit handlers. */
DH_INTERPOSE(void, _exit, int status)
{
    dh_exit_at_once(status);
}

DH_INTERPOSE(void, _Exit, int status)
{
    dh_exit_at_once(status);
}
