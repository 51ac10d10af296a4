#include "runtime/process/exec_state.h"

#include "base/procfs.h"
#include "inspect/serialize.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/files.h"
#include "runtime/os/private_fds.h"
#include "runtime/os/process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

static bool is_offered;

/* Tells our file from one of the program's, and from one that another process left. */
static uint64_t stamp(void)
{
    return dh_hash_word(dh_hash_string(0, "dbgheap " DH_VERSION),
                        (uint64_t)dh_process.pid << 16 | sizeof(struct dh_error));
}

/* Returns whether there are any. */
static bool mark_report_files(int flags)
{
    bool any = false;
    for (enum dh_private_fd which = DH_FD_LOG; which < DH_FD_COUNT && !dh_process.is_child; which++)
        any |= dh_private_fd(which) >= 0 && fcntl(dh_private_fd(which), F_SETFD, flags) == 0;
    return any;
}

static void write_offer(void *arena)
{
    struct dh_message wire = {.arena = arena};
    struct dh_report report = {0};
    dh_error_table_fill_in(arena, &report);
    dh_message_put_number(&wire, stamp());
    for (enum dh_private_fd which = DH_FD_LOG; which < DH_FD_COUNT; which++)
        dh_message_put_number(&wire, dh_process.is_child ? 0 : (uint64_t)dh_private_fd(which) + 1);
    DH_EACH(error, &report.errors)
        dh_message_put_error(&wire, *error);
    int file = memfd_create("dbgheap", MFD_CLOEXEC);
    if (file < 0)
        return;
    int copy = dh_write_all(file, wire.bytes.items, wire.bytes.count)
                   ? fcntl(file, F_DUPFD, dh_exec_state_fd())
                   : -1;
    is_offered = copy == dh_exec_state_fd();
    if (!is_offered && copy >= 0)
        close(copy);
    close(file);
}

bool dh_exec_state_save(void)
{
    if (!mark_report_files(0) && !dh_error_table_has_errors())
        return true;
    struct dh_arena arena = {0};
    dh_run_locked(&arena, write_offer, &arena);
    dh_arena_clear(&arena);
    if (!is_offered)
        mark_report_files(FD_CLOEXEC);
    return is_offered || !dh_error_table_has_errors();
}

void dh_exec_state_discard(void)
{
    if (!is_offered)
        return;
    is_offered = false;
    close(dh_exec_state_fd());
    mark_report_files(FD_CLOEXEC);
}

static void read_offer(void *file)
{
    struct dh_message wire = {.arena = &dh_permanent_arena};
    wire.bytes.items = dh_read_to_end(wire.arena, *(int *)file, PTRDIFF_MAX, &wire.bytes.count);
    for (enum dh_private_fd which = DH_FD_LOG; wire.bytes.items && which < DH_FD_COUNT; which++) {
        int handed = (int)dh_message_take_number(&wire) - 1;
        dh_private_fd_set(which, handed);
        if (handed >= 0)
            close(handed);
    }
    for (struct dh_error error; wire.bytes.items && dh_message_take_error(&wire, &error);)
        dh_error_table_inherit(&error);
}

void dh_exec_state_restore(void)
{
    int file = dh_exec_state_fd();
    uint64_t found = 0;
    if (pread(file, &found, sizeof found, 0) != sizeof found || found != stamp())
        return;
    if (lseek(file, sizeof found, SEEK_SET) > 0)
        dh_try(&dh_permanent_arena, read_offer, &file);
    close(file);
}
