/* `leaks`, `check` and `stats`: the commands that sum up the whole heap. */
#include "commands/summaries.h"

#include "commands/handlers.h"

#include "base/output_file.h"
#include "inspect/check.h"
#include "inspect/groups.h"
#include "inspect/leaks.h"
#include "output/leak_text.h"
#include "output/report_page.h"
#include "output/stack_text.h"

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

void dh_complete_html_report(struct dh_session *session, struct dh_report *page)
{
    if (!session->values[DH_OPT_HTML])
        return;
    find_errors(session, page);
    if (!page->has_leaks)
        find_leaks(session, page);
    if (!page->live.count)
        page->live = dh_group_live_blocks(session->heap, session->traces, session->since);
}

void dh_write_html_report(struct dh_session *session, const struct dh_report *report, dh_page_rows types,
                          dh_page_rows owners)
{
    const char *path = session->values[DH_OPT_HTML];
    if (!path)
        return;
    struct dh_text text = {.arena = &session->arena, .in_full = session->out.in_full};
    const struct dh_module_view *view = NULL;
    for (uint64_t index = 1; (view = dh_module_of(session->traces, index)) && !view->module.is_program;)
        index++;
    struct dh_page page = dh_page_of_report(&text, report, view ? view->path : "");
    page.types = types;
    page.owners = owners;
    dh_html_page(&text, &page);
    dh_save_output(path, 0, &text, session->inputs.items);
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
    dh_complete_html_report(session, &page);
    dh_finish_reading(session);
    dh_write_html_report(session, &page, (dh_page_rows){0}, (dh_page_rows){0});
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

static void write_stats_as_json(struct dh_session *session, const struct dh_counters *counters,
                                uint64_t latest)
{
    struct dh_json json = dh_session_begin_json(session);
    dh_json_object(&json, "stats");
    dh_json_object(&json, "types");
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++) {
        dh_json_object(&json, dh_type_name(type));
        dh_json_amount(&json, "", (struct dh_amount){counters->blocks[type], counters->bytes[type]});
        dh_json_close(&json);
    }
    dh_json_close(&json);
    dh_json_amount(&json, "live_", dh_live_total(counters));
    dh_json_number(&json, "peak_bytes", counters->peak_bytes);
    dh_json_amount(&json, "total_",
                   (struct dh_amount){latest - session->heap->skipped_numbers, counters->total_bytes});
    dh_json_number(&json, "latest_number", latest);
    dh_json_finish(&json);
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
