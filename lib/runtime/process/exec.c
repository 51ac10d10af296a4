#include "runtime/process/exec.h"

#include "base/executable.h"
#include "base/procfs.h"
#include "inspect/serialize.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/fds.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/signals/dispositions.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/mman.h>
#include <unistd.h>

/* The errors found so far survive exec, and so do the fds of the report files, which the new program may not
 * be allowed to open. That state is passed in a memory file at dh_exec_state_fd. */
static bool is_saved;

/* Distinguishes our file from one of the program's, and from one that another process left. */
static uint64_t magic(void)
{
    return dh_hash_word(dh_hash_string(0, "dbgheap " DH_VERSION),
                        (uint64_t)dh_process.pid << 16 | sizeof(struct dh_error));
}

/* Sets the fd flags of the report files. Returns whether there are any. */
static bool mark_report_files(int flags)
{
    bool any = false;
    for (enum dh_private_fd which = DH_FD_LOG; which < DH_FD_COUNT && !dh_process.is_child; which++)
        any |= dh_private_fd(which) >= 0 && fcntl(dh_private_fd(which), F_SETFD, flags) == 0;
    return any;
}

static void write_state(void *arena)
{
    struct dh_message message = {.arena = arena};
    struct dh_report report = {0};
    dh_error_table_fill_in(arena, &report);
    dh_message_put_number(&message, magic());
    for (enum dh_private_fd which = DH_FD_LOG; which < DH_FD_COUNT; which++)
        dh_message_put_number(&message, dh_process.is_child ? 0 : (uint64_t)dh_private_fd(which) + 1);
    DH_EACH(error, &report.errors)
        dh_message_put_error(&message, *error);
    int fd = memfd_create("dbgheap", MFD_CLOEXEC);
    if (fd < 0)
        return;
    int copy = dh_write_all(fd, message.bytes.items, message.bytes.count)
                   ? fcntl(fd, F_DUPFD, dh_exec_state_fd())
                   : -1;
    is_saved = copy == dh_exec_state_fd();
    if (!is_saved && copy >= 0)
        close(copy);
    close(fd);
}

/* Returns false if there are errors and they cannot be passed on. */
static bool save_state(void)
{
    if (!mark_report_files(0) && !dh_error_table_has_errors())
        return true;
    struct dh_arena arena = {0};
    dh_run_locked(&arena, write_state, &arena);
    dh_arena_clear(&arena);
    if (!is_saved)
        mark_report_files(FD_CLOEXEC);
    return is_saved || !dh_error_table_has_errors();
}

static void discard_state(void)
{
    if (!is_saved)
        return;
    is_saved = false;
    close(dh_exec_state_fd());
    mark_report_files(FD_CLOEXEC);
}

static void read_state(void *fd)
{
    struct dh_message message = {.arena = &dh_permanent_arena};
    message.bytes.items = dh_read_to_end(message.arena, *(int *)fd, PTRDIFF_MAX, &message.bytes.count);
    for (enum dh_private_fd which = DH_FD_LOG; message.bytes.items && which < DH_FD_COUNT; which++) {
        int inherited = (int)dh_message_take_number(&message) - 1;
        dh_private_fd_set(which, inherited);
        if (inherited >= 0)
            close(inherited);
    }
    for (struct dh_error error; message.bytes.items && dh_message_take_error(&message, &error);)
        dh_error_table_inherit(&error);
}

void dh_exec_state_restore(void)
{
    int fd = dh_exec_state_fd();
    uint64_t found = 0;
    if (pread(fd, &found, sizeof found, 0) != sizeof found || found != magic())
        return;
    if (lseek(fd, sizeof found, SEEK_SET) > 0)
        dh_try(&dh_permanent_arena, read_state, &fd);
    close(fd);
}

static bool has_our_preload(char *const *environment)
{
    for (; environment && *environment; environment++)
        if (dh_is_our_preload(*environment))
            return true;
    return false;
}

static void before_replacing_process(const char *path, const char *obstacle)
{
    if (dh_process.reports_exit)
        dh_report_all_damage((struct dh_call){NULL, "the check before exec"}, true);
    if (!obstacle && !save_state())
        obstacle = "dbgheap has no descriptor to pass on what it has found";
    if (obstacle && (dh_process.reports_exit || dh_error_table_has_errors()))
        dh_run_report(&(struct dh_report_options){
            .is_final = true, .unchecked = &(struct dh_unchecked){DH_UNCHECKED_EXEC, path, obstacle, 0}});
}

__attribute__((noinline)) static void note_unchecked_program(const struct dh_exec_args *exec_args)
{
    char path[PATH_MAX];
    bool is_denied = false;
    if (!dh_search_program(path, exec_args->program, exec_args->is_searched ? getenv("PATH") : ".",
                           &is_denied))
        return;
    const char *obstacle = dh_why_not_preloadable(path);
    if (!obstacle && !has_our_preload(exec_args->environment))
        obstacle = "its environment lacks dbgheap's LD_PRELOAD";
    bool replaces_us = exec_args->replaces && dh_is_own_process();
    if (obstacle && (!replaces_us || dh_process.is_child))
        dh_child_report_unchecked(path, obstacle);
    if (!replaces_us)
        return;
    dh_record_exact_gap(true);
    before_replacing_process(path, obstacle);
}

/* exec resets handlers but keeps SIG_IGN, so only ignored fault signals need their real action. */
static void each_ignored_fault(void (*visit)(int signal))
{
    for (int signal = 1; signal < NSIG; signal++)
        if ((DH_FAULT_SIGNALS & DH_SIGNAL_BIT(signal)) && dh_user_action(signal).sa_handler == SIG_IGN)
            visit(signal);
}

void dh_before_exec(struct dh_exec_args *exec_args)
{
    int saved = errno;
    if (exec_args->program && dh_policy.follows_exec && !dh_heap_descriptor.bypassed)
        note_unchecked_program(exec_args);
    if (dh_process.handlers_installed) {
        each_ignored_fault(dh_restore_user_action);
        exec_args->real_mask = dh_change_mask(SIG_BLOCK, 0);
        dh_change_mask(SIG_SETMASK, dh_user_mask(exec_args->real_mask));
    }
    errno = saved;
}

void dh_after_exec(const struct dh_exec_args *exec_args)
{
    int saved = errno;
    if (dh_process.handlers_installed) {
        each_ignored_fault(dh_wrap_action);
        dh_change_mask(SIG_SETMASK, exec_args->real_mask);
    }
    if (exec_args->replaces && dh_is_own_process())
        discard_state();
    errno = saved;
}
