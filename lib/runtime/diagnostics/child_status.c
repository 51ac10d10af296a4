#include "runtime/diagnostics/child_status.h"

#include "base/procfs.h"
#include "options/options.h"
#include "runtime/os/fds.h"
#include "runtime/os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { TALLY_MAX = 16 << 20, GAPS_MAX = 8 };

/* An entry is three strings: its kind, and two that depend on it. */
static void tell(const char *kind, const char *subject, const char *reason)
{
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    if (!dh_process.child_status_path || !run)
        return;
    int saved = errno;
    char entry[512];
    int length = snprintf(entry, sizeof entry, "%s%c%.300s%c%.150s", kind, '\0', subject, '\0', reason);
    bool is_heard = kill((pid_t)strtol(run, NULL, 10), 0) == 0 || errno != ESRCH;
    int file = is_heard ? open(dh_process.child_status_path,
                               O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, 0600)
                        : -1;
    if (file >= 0) {
        dh_write_all(file, entry, (size_t)length + 1);
        close(file);
    }
    errno = saved;
}

void dh_child_report_defect(void)
{
    static int told_by;
    if (dh_process.is_child && told_by != dh_process.pid)
        tell("defect", "", "");
    told_by = dh_process.pid;
}

void dh_child_report_unchecked(const char *program, const char *reason)
{
    tell("unchecked", program, reason);
}

static void add_gap(struct dh_arena *arena, struct dh_report *report, const char *program, const char *reason)
{
    for (size_t i = 0; i < report->unchecked.count; i++)
        if (report->unchecked.items[i].kind == DH_UNCHECKED_CHILD &&
            strcmp(report->unchecked.items[i].subject, program) == 0)
            return;
    if (report->unchecked.count < GAPS_MAX)
        DH_PUSH(arena, &report->unchecked) = (struct dh_unchecked){DH_UNCHECKED_CHILD, program, reason, 0};
}

void dh_collect_from_children(struct dh_arena *arena, struct dh_report *report)
{
    int file = dh_process.child_status_path && !dh_process.is_child
                   ? open(dh_process.child_status_path, O_RDONLY | O_CLOEXEC)
                   : -1;
    if (file < 0)
        return;
    size_t size = 0;
    const char *at = dh_read_to_end(arena, file, TALLY_MAX, &size);
    close(file);
    unlink(dh_process.child_status_path);
    for (const char *end = at ? at + size : NULL; at < end;) {
        const char *fields[3];
        for (size_t i = 0; i < DH_COUNT(fields); i++, at += at < end ? strlen(at) + 1 : 0)
            fields[i] = at < end ? at : "";
        if (strcmp(fields[0], "defect") == 0)
            report->children_with_defects++;
        else
            add_gap(arena, report, fields[1], fields[2]);
    }
}
