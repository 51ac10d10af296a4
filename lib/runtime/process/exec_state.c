#include "runtime/process/exec_state.h"

#include "base/procfs.h"
#include "inspect/serialize.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/fds.h"
#include "runtime/os/process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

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

bool dh_exec_state_save(void)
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

void dh_exec_state_discard(void)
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
