#include "runtime/diagnostics/child_status.h"

#include "base/output_file.h"
#include "base/procfs.h"
#include "options/options.h"
#include "runtime/os/fds.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum { FILE_MAX = 1 << 30, RECORD_MAX = 512, COMMAND_MAX = 200, UNCHECKED_MAX = 8, FINDINGS_MAX = 1000 };

static bool append_encoded(const struct dh_run_record *record, char *buffer, size_t capacity)
{
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    if (!dh_process.child_status_path || !run)
        return false;
    int saved = errno;
    /* Once the first process has exited, nobody would read the file or remove it. */
    bool has_reader = kill((pid_t)strtol(run, NULL, 10), 0) == 0 || errno != ESRCH;
    int fd = has_reader ? dh_open_output(dh_process.child_status_path, O_NOFOLLOW, DH_PRIVATE_MODE) : -1;
    bool is_written = fd >= 0 && dh_write_all(fd, buffer, dh_run_record_encode(record, buffer, capacity));
    if (fd >= 0)
        close(fd);
    errno = saved;
    return is_written;
}

static void append(struct dh_run_record record)
{
    char buffer[RECORD_MAX];
    append_encoded(&record, buffer, sizeof buffer);
}

bool dh_child_send(struct dh_arena *arena, struct dh_run_record record)
{
    size_t capacity = sizeof record + (record.text ? strlen(record.text) : 0);
    return dh_process.is_child && append_encoded(&record, dh_alloc(arena, capacity, 1), capacity);
}

void dh_child_report_findings(struct dh_arena *arena, const dh_worded_findings *findings)
{
    for (size_t i = 0; i < dh_min(findings->count, FINDINGS_MAX); i++) {
        const struct dh_worded_finding *finding = &findings->items[i];
        dh_child_send(arena,
                      (struct dh_run_record){DH_RUN_CHILD_FINDING, .finding = finding->totals,
                                             .text = dh_sprintf(arena, "%s\n%s\n%s\n%s\n%s", finding->command,
                                                                finding->kind, finding->title, finding->site,
                                                                finding->details)});
    }
}

static struct dh_worded_finding take_finding(const struct dh_run_record *record)
{
    struct dh_worded_finding finding = {.totals = record->finding};
    const char **lines[] = {&finding.command, &finding.kind, &finding.title, &finding.site};
    char *rest = (char *)record->text;
    for (size_t i = 0; i < DH_COUNT(lines); i++)
        *lines[i] = rest ? strsep(&rest, "\n") : "";
    finding.details = rest ? rest : "";
    return finding;
}

void dh_child_report_defect(void)
{
    static int reported_pid;
    if (!dh_process.is_child || reported_pid == dh_process.pid)
        return;
    reported_pid = dh_process.pid;
    char command[COMMAND_MAX] = "";
    char *end = command;
    for (char **word = dh_process.arguments; *word && end < command + sizeof command - 2; word++) {
        end = stpcpy(end, end > command ? " " : "");
        end = mempcpy(end, *word, strnlen(*word, (size_t)(command + sizeof command - 1 - end)));
    }
    append((struct dh_run_record){DH_RUN_CHILD_DEFECT, .text = command});
}

void dh_child_report_unchecked(const char *program, const char *reason)
{
    append((struct dh_run_record){DH_RUN_CHILD_UNCHECKED, .reason = reason, .text = program});
}

void dh_record_exact_gap(bool is_exec)
{
    static int reported_pid;
    if ((!dh_process.is_child && !is_exec) || !dh_exact_gap() || reported_pid == dh_process.pid)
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

static void add_record(struct dh_arena *arena, struct dh_report *report, const struct dh_run_record *record)
{
    struct dh_children *children = &report->children;
    switch (record->kind) {
    case DH_RUN_CHILD_DEFECT:
        DH_PUSH(arena, &children->with_defects) = record->text;
        break;
    case DH_RUN_CHILD_FINDING:
        DH_PUSH(arena, &children->findings) = take_finding(record);
        break;
    case DH_RUN_CHILD_SUPPRESSION:
        DH_PUSH(arena, &children->suppressions) = record->text;
        break;
    case DH_RUN_CHILD_USED_RULE:
        *dh_map_at(arena, &children->used_rules, record->number) = children;
        break;
    default:
        add_unchecked(arena, report,
                      (struct dh_unchecked){record->kind == DH_RUN_CHILD_NATIVE ? DH_UNCHECKED_NATIVE
                                                                                : DH_UNCHECKED_CHILD,
                                            record->text, record->reason, 0});
    }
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
    DH_EACH(record, &records)
        add_record(arena, report, record);
}

static struct {
    int pid;
    long session;
} first_process;

void dh_child_note_first_process(void)
{
    if (dh_process.is_child || !dh_process.reports_exit)
        return;
    first_process.pid = dh_process.pid;
    first_process.session = DH_SYSTEM_CALL(getsid, 0);
}

void dh_child_report_if_daemon(void)
{
    int saved = errno;
    if (first_process.pid && dh_is_own_process() && DH_SYSTEM_CALL(getsid, 0) != first_process.session &&
        dh_proc_is_dead(first_process.pid))
        dh_process.reports_exit = true;
    errno = saved;
}
