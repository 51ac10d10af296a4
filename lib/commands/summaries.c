#include "commands/summaries.h"

#include "commands/arguments.h"
#include "commands/totals.h"
#include "inspect/check.h"
#include "inspect/groups.h"
#include "inspect/leaks.h"
#include "output/html.h"
#include "output/json.h"
#include "output/leak_text.h"
#include "output/stack_text.h"

#include <errno.h>
#include <stdio.h>

static void find_errors(struct dh_session *session, struct dh_report *report)
{
    dh_damages damages = {0};
    report->has_errors = true;
    report->checked_blocks = dh_check_heap(session->heap, &damages);
    DH_EACH(damage, &damages)
        DH_PUSH(&session->arena, &report->errors) =
            dh_describe_damage(session->heap, session->traces, damage);
}

static void find_leaks(struct dh_session *session, struct dh_report *report)
{
    /* Suppressions need symbols in the middle of the scan, and the process must stay paused for that. */
    void (*resume)(struct dh_target *) = session->target.resume;
    session->target.resume = NULL;
    struct dh_leak_query query = {session->since,
                                  session->command->run == dh_command_leaks && !session->values[DH_OPT_LOST],
                                  &session->suppressions};
    dh_find_leaks(session->heap, session->traces, &query, report);
    dh_infer_group_types(session, &report->leaks);
    session->target.resume = resume;
}

/* The page always has all three parts, whichever verb asks for it. */
static void complete_for_page(struct dh_session *session, struct dh_report *page)
{
    if (!session->values[DH_OPT_HTML])
        return;
    find_errors(session, page);
    if (!page->has_leaks)
        find_leaks(session, page);
    if (!page->live.count)
        page->live = dh_group_live_blocks(session->heap, session->traces, session->since);
}

static void write_page(struct dh_session *session, const struct dh_report *page)
{
    const char *path = session->values[DH_OPT_HTML];
    if (!path)
        return;
    struct dh_text text = {.arena = &session->arena, .in_full = session->out.in_full};
    const struct dh_module_view *view = NULL;
    for (uint64_t index = 1; (view = dh_module_of(session->traces, index)) && !view->module.is_program;)
        index++;
    dh_html_report(&text, page, view ? view->path : "");
    FILE *file = fopen(path, "we");
    bool written = file && fwrite(text.data, 1, text.length, file) == text.length;
    if ((file && fclose(file) != 0) || !written)
        dh_fail(&session->arena, "cannot write %s: %s", path, strerror(errno));
}

static void write_report(struct dh_session *session, struct dh_report *report)
{
    struct dh_text *out = &session->out;
    dh_count_coverage(session->heap, report);
    if (session->json) {
        dh_json_report(out, report);
        return;
    }
    DH_EACH(error, &report->errors)
        dh_write_error(out, error, &session->hints);
    dh_write_leaks(out, &report->leaks, &session->hints, session->limit, "--limit 0");
    dh_write_left_out(out, report->left_out);
    dh_write_summary(out, report, &session->hints);
}

void dh_command_leaks(struct dh_session *session)
{
    struct dh_report report = {.pid = session->target.reader.pid};
    find_leaks(session, &report);
    dh_warn_of_damage(session);
    struct dh_report page = report;
    complete_for_page(session, &page);
    dh_finish_reading(session);
    write_page(session, &page);
    report.left_out = session->json ? dh_apply_limit(session, &report.leaks.count) : 0;
    session->found_defect = report.lost.blocks != 0;
    write_report(session, &report);
}

void dh_command_check(struct dh_session *session)
{
    struct dh_report report = {.pid = session->target.reader.pid, .is_check = true};
    find_errors(session, &report);
    dh_finish_reading(session);
    report.left_out = dh_apply_limit(session, &report.errors.count);
    session->found_defect = report.errors.count != 0;
    write_report(session, &report);
}

/* "outermost;...;innermost BYTES" */
static void write_folded(struct dh_text *out, const struct dh_block_group *group)
{
    const struct dh_stack_trace *trace = group->first.allocated;
    dh_put(out, trace->frames.count ? "" : "unknown");
    for (size_t depth = trace->frames.count; depth--;) {
        size_t start = out->length;
        dh_write_frame_label(out, &trace->frames.items[depth]);
        for (char *at = out->data + dh_min(start, out->length); (at = strchr(at, ';'));)
            *at = ',';
        dh_put(out, depth ? ";" : "");
    }
    dh_printf(out, " %" PRIu64 "\n", group->bytes);
}

static void write_top(struct dh_session *session, dh_block_groups groups)
{
    struct dh_text *out = &session->out;
    struct dh_amount all = {0, 0};
    DH_EACH(group, &groups)
        all = (struct dh_amount){all.blocks + group->blocks, all.bytes + group->bytes};
    dh_block_groups every = groups;
    uint64_t left_out = dh_apply_limit(session, &groups.count);
    if (session->json) {
        dh_json_begin(out, session->target.reader.pid);
        dh_put(out, ", \"top\": ");
        dh_json_groups(out, &groups);
        dh_end_top(session, all, left_out);
    } else if (session->values[DH_OPT_FOLDED]) {
        out->in_full = true;
        DH_EACH(group, &groups)
            write_folded(out, group);
    } else {
        dh_write_leaks(out, &every, &session->hints, session->limit, "--limit 0");
        dh_end_top(session, all, left_out);
    }
}

void dh_command_top(struct dh_session *session)
{
    struct dh_report page = {.pid = session->target.reader.pid};
    uint64_t by = DH_BY_STACK;
    if (session->values[DH_OPT_BY])
        dh_require(session, DH_OPT_BY, dh_parse_choice(session->values[DH_OPT_BY], "stack|line|type", &by),
                   "stack, line or type");
    if (by != DH_BY_STACK && session->values[DH_OPT_FOLDED])
        dh_fail(&session->arena, "--folded prints stacks, so it does not go with --by line or --by type");
    page.live = dh_group_live_blocks(session->heap, session->traces, session->since);
    if (by == DH_BY_STACK && !session->values[DH_OPT_FOLDED] && !session->values[DH_OPT_COMPACT])
        dh_infer_group_types(session, &page.live);
    dh_totals totals = by == DH_BY_TYPE ? dh_total_by_type(session) : (dh_totals){0};
    complete_for_page(session, &page);
    dh_finish_reading(session);
    write_page(session, &page);
    if (by == DH_BY_STACK)
        write_top(session, page.live);
    else
        dh_write_top_totals(session, by == DH_BY_TYPE ? totals : dh_total_by_line(session, &page.live));
}

static void write_stats_as_json(struct dh_session *session, const struct dh_counters *counters,
                                uint64_t latest)
{
    struct dh_text *out = &session->out;
    struct dh_amount live = dh_live_total(counters);
    dh_json_begin(out, session->target.reader.pid);
    dh_put(out, ", \"stats\": {\"types\": {");
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++)
        dh_printf(out, "%s\"%s\": {\"blocks\": %" PRIu64 ", \"bytes\": %" PRIu64 "}", type ? ", " : "",
                  dh_type_name(type), counters->blocks[type], counters->bytes[type]);
    dh_printf(out,
              "}, \"live_blocks\": %" PRIu64 ", \"live_bytes\": %" PRIu64 ", \"peak_bytes\": %" PRIu64
              ", \"total_blocks\": %" PRIu64 ", \"total_bytes\": %" PRIu64 ", \"latest_number\": %" PRIu64
              "}",
              live.blocks, live.bytes, counters->peak_bytes, latest - session->heap->skipped_numbers,
              counters->total_bytes, latest);
    dh_json_end(out);
}

void dh_command_stats(struct dh_session *session)
{
    struct dh_text *out = &session->out;
    const struct dh_counters *counters = &session->heap->counters;
    uint64_t latest = session->heap->next_number - 1;
    struct dh_amount live = dh_live_total(counters);
    dh_finish_reading(session);
    if (session->json) {
        write_stats_as_json(session, counters, latest);
        return;
    }
    dh_printf(out, "%-8s %12s %16s\n", "type", "blocks", "bytes");
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++)
        dh_printf(out, "%-8s %12" PRIu64 " %16" PRIu64 "\n", dh_type_name(type), counters->blocks[type],
                  counters->bytes[type]);
    dh_printf(out, "%-8s %12" PRIu64 " %16" PRIu64 "\n", "live", live.blocks, live.bytes);
    dh_printf(out, "%-8s %12s %16" PRIu64 "\n", "peak", "", counters->peak_bytes);
    dh_printf(out, "%-8s %12" PRIu64 " %16" PRIu64 "\n", "ever", latest - session->heap->skipped_numbers,
              counters->total_bytes);
    dh_printf(out, "latest allocation: {%" PRIu64 "}\n", latest);
}
