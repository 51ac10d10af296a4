#include "runtime/diagnostics/child_status.h"

#include "base/output_file.h"
#include "inspect/run_record.h"
#include "options/options.h"
#include "runtime/os/fds.h"
#include "runtime/os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum { FILE_MAX = 16 << 20, RECORD_MAX = 512, UNCHECKED_MAX = 8 };

static void append(struct dh_run_record record)
{
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    if (!dh_process.child_status_path || !run)
        return;
    int saved = errno;
    char buffer[RECORD_MAX];
    /* Once the first process has exited, nobody would read the file or remove it. */
    bool has_reader = kill((pid_t)strtol(run, NULL, 10), 0) == 0 || errno != ESRCH;
    int fd = has_reader ? dh_open_output(dh_process.child_status_path, O_NOFOLLOW, DH_PRIVATE_MODE) : -1;
    if (fd >= 0) {
        dh_write_all(fd, buffer, dh_run_record_encode(&record, buffer, sizeof buffer));
        close(fd);
    }
    errno = saved;
}

void dh_child_report_defect(void)
{
    static int reported_pid;
    if (dh_process.is_child && reported_pid != dh_process.pid)
        append((struct dh_run_record){.kind = DH_RUN_CHILD_DEFECT});
    reported_pid = dh_process.pid;
}

void dh_child_report_unchecked(const char *program, const char *reason)
{
    append((struct dh_run_record){DH_RUN_CHILD_UNCHECKED, .reason = reason, .text = program});
}

void dh_child_report_native(void)
{
    static int reported_pid;
    if (!dh_process.is_child || !dh_exact_gap() || reported_pid == dh_process.pid)
        return;
    reported_pid = dh_process.pid;
    append((struct dh_run_record){DH_RUN_CHILD_NATIVE, .reason = dh_exact_gap(),
                                  .text = *dh_process.arguments ? *dh_process.arguments : ""});
}

static void add_unchecked(struct dh_arena *arena, struct dh_report *report, struct dh_unchecked unchecked)
{
    for (size_t i = 0; i < report->unchecked.count; i++) {
        struct dh_unchecked known = report->unchecked.items[i];
        if (known.kind == unchecked.kind && known.subject && strcmp(known.subject, unchecked.subject) == 0)
            return;
    }
    if (report->unchecked.count < UNCHECKED_MAX)
        DH_PUSH(arena, &report->unchecked) = unchecked;
}

void dh_collect_from_children(struct dh_arena *arena, struct dh_report *report)
{
    if (!dh_process.child_status_path || dh_process.is_child)
        return;
    errno = 0;
    dh_run_records records = dh_run_records_read(arena, dh_process.child_status_path, FILE_MAX);
    /* A program's seccomp filter may forbid unlink, so it is only called if there is a file. */
    if (records.count || !errno || errno == EFBIG)
        unlink(dh_process.child_status_path);
    DH_EACH(record, &records) {
        report->children_with_defects += record->kind == DH_RUN_CHILD_DEFECT;
        enum dh_unchecked_kind kind =
            record->kind == DH_RUN_CHILD_NATIVE ? DH_UNCHECKED_NATIVE : DH_UNCHECKED_CHILD;
        if (record->kind != DH_RUN_CHILD_DEFECT)
            add_unchecked(arena, report, (struct dh_unchecked){kind, record->text, record->reason, 0});
    }
}
