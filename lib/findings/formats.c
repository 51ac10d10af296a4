#include "findings/formats.h"

#include "output/html.h"
#include "output/json.h"
#include "output/leak_text.h"
#include "output/stack_text.h"
#include "output/suppression_text.h"

#include <stdio.h>

enum { COMMANDS_SHOWN = 5 };

static const char *status_name(enum dh_finding_status status)
{
    static const char *const names[DH_STATUS_COUNT] = {"new", "grown", "known", "fixed"};
    return names[status];
}

static void write_amount(struct dh_text *text, const struct dh_finding *finding, struct dh_amount amount)
{
    if (finding->is_leak)
        dh_write_amount(text, amount);
    else
        dh_put_count(text, amount.blocks, "time");
}

void dh_write_finding_title(struct dh_text *text, const struct dh_finding *finding)
{
    if (!finding->is_leak) {
        dh_put_escaped(text, finding->message ? finding->message : finding->kind);
        if (finding->size.total.blocks > 1)
            dh_printf(text, ", %" PRIu64 " times", finding->size.total.blocks);
        return;
    }
    dh_write_amount(text, finding->size.total);
    dh_put(text, dh_leak_kind_phrase(finding->leak_kind));
}

static void write_size(struct dh_text *text, const struct dh_finding *finding, const char *when,
                       const struct dh_finding_size *size)
{
    dh_printf(text, "  %s", when);
    write_amount(text, finding, size->total);
    if (size->processes > 1) {
        dh_printf(text, " in %" PRIu64 " processes, and at most ", size->processes);
        write_amount(text, finding, size->most);
        dh_put(text, " in one");
    }
    dh_put(text, "\n");
}

static void write_details(struct dh_text *text, const struct dh_finding *finding)
{
    if (finding->status == DH_GROWN)
        write_size(text, finding, "the baseline has ", &finding->in_baseline);
    if (finding->size.processes > 1)
        write_size(text, finding, finding->status == DH_GROWN ? "now it is " : "it is ", &finding->size);
    if (finding->object) {
        dh_put(text, "  the first is ");
        dh_put_escaped(text, finding->object);
        dh_put(text, "\n");
    }
    dh_put(text,
           finding->is_late ? "  the damage was found after the write; dbgheap blame finds its line\n" : "");
    if (finding->stack != finding->allocated && finding->stack->frames.count) {
        dh_put(text, "  it happened in\n");
        dh_write_stack(text, finding->stack);
    }
    if (finding->is_leak || finding->allocated->frames.count)
        dh_write_block_history(
            text, &(struct dh_block_info){.allocated = finding->allocated, .freed = finding->freed}, 0);
}

static void write_commands(struct dh_text *text, const struct dh_finding *finding)
{
    size_t shown = text->in_full ? finding->commands.count : dh_min(finding->commands.count, COMMANDS_SHOWN);
    dh_put(text, shown ? "  shown by\n" : "");
    for (size_t i = 0; i < shown; i++) {
        dh_put(text, "    ");
        dh_put_shell_words(text, finding->commands.items[i]);
        dh_put(text, "\n");
    }
    if (shown < finding->commands.count)
        dh_printf(text, "    ... and %zu more; --full-stacks shows all\n", finding->commands.count - shown);
}

/* What does not fail the report gets one line. */
static void write_finding(struct dh_text *text, const struct dh_finding *finding, bool shows_status)
{
    static const enum dh_color colors[] = {DH_COLOR_ERROR, DH_COLOR_ERROR, DH_COLOR_NAME, DH_COLOR_GOOD};
    bool is_brief = finding->status >= DH_KNOWN && !text->in_full;
    dh_begin_headline(text, colors[finding->status]);
    if (shows_status)
        dh_printf(text, "%s: ", status_name(finding->status));
    dh_write_finding_title(text, finding);
    if (is_brief && finding->identity.site) {
        dh_put(text, ": ");
        dh_write_site(text, finding->identity.site);
    }
    dh_end_headline(text);
    if (is_brief)
        return;
    write_details(text, finding);
    write_commands(text, finding);
}

static uint64_t count_with(const struct dh_findings *findings, enum dh_finding_status status)
{
    uint64_t count = status == DH_FIXED ? findings->fixed.count : 0;
    DH_EACH(finding, &findings->list)
        count += (*finding)->status == status;
    return count;
}

bool dh_findings_fail(const struct dh_findings *findings)
{
    return count_with(findings, DH_KNOWN) < findings->list.count;
}

typedef DH_ARRAY(const char *) sentences;

static sentences warnings_of(const struct dh_findings *findings)
{
    sentences warnings = {0};
    struct dh_text first = {.arena = findings->arena};
    if (findings->without_leak_check) {
        dh_printf(&first, "leaks were not checked in %" PRIu64 " of the processes%s",
                  findings->without_leak_check,
                  findings->fixed.count ? ", so a leak that is listed as fixed may not be" : "");
        DH_PUSH(findings->arena, &warnings) = first.data;
    }
    DH_EACH(sentence, &findings->unchecked)
        DH_PUSH(findings->arena, &warnings) = *sentence;
    return warnings;
}

static void write_totals(struct dh_text *text, const struct dh_findings *findings)
{
    dh_put(text, findings->unchecked.count ? "only partly checked: " : "");
    dh_put_count(text, findings->list.count, "finding");
    dh_printf(text, " in %" PRIu64 " process%s", findings->processes, findings->processes == 1 ? "" : "es");
    for (enum dh_finding_status status = 0; findings->has_baseline && status < DH_STATUS_COUNT; status++)
        dh_printf(text, "%s %" PRIu64 " %s",
                  !status              ? ":"
                  : status == DH_FIXED ? ";"
                                       : ",",
                  count_with(findings, status), status_name(status));
}

void dh_findings_as_text(struct dh_text *text, const struct dh_findings *findings, uint64_t limit)
{
    /* What fails comes last, since the end of a log is what people read. */
    for (enum dh_finding_status status = DH_STATUS_COUNT; status--;) {
        uint64_t count = 0;
        DH_EACH(finding, status == DH_FIXED ? &findings->fixed : &findings->list)
            if ((*finding)->status == status && (count++ < limit || !limit))
                write_finding(text, *finding, findings->has_baseline);
        dh_write_left_out(text, limit ? count - dh_min(count, limit) : 0);
    }
    dh_write_unused_suppressions(text, &findings->suppressions);
    sentences warnings = warnings_of(findings);
    DH_EACH(warning, &warnings) {
        dh_put(text, "dbgheap: warning: ");
        dh_put_escaped(text, *warning);
        dh_put(text, "\n");
    }
    dh_begin_headline(text, dh_findings_fail(findings) ? DH_COLOR_ERROR : DH_COLOR_GOOD);
    write_totals(text, findings);
    dh_end_headline(text);
}

static void write_size_as_json(struct dh_json *json, const struct dh_finding_size *size)
{
    dh_json_number(json, "count", size->total.blocks);
    dh_json_number(json, "bytes", size->total.bytes);
    dh_json_number(json, "most_count", size->most.blocks);
    dh_json_number(json, "most_bytes", size->most.bytes);
    dh_json_number(json, "processes", size->processes);
}

static void write_finding_as_json(struct dh_json *json, const struct dh_finding *finding)
{
    char id[20];
    snprintf(id, sizeof id, "%016" PRIx64, finding->id);
    dh_json_object(json, NULL);
    dh_json_string(json, "id", id);
    dh_json_string(json, "kind", finding->kind);
    dh_json_string(json, "status", status_name(finding->status));
    write_size_as_json(json, &finding->size);
    if (finding->status == DH_GROWN) {
        dh_json_object(json, "baseline");
        write_size_as_json(json, &finding->in_baseline);
        dh_json_close(json);
    }
    dh_json_string(json, "object", finding->object);
    dh_json_stack(json, "stack", finding->stack);
    if (!finding->is_leak) {
        dh_json_string(json, "message", finding->message);
        dh_json_bool(json, "found_late", finding->is_late);
        dh_json_stack(json, "allocated", finding->allocated->frames.count ? finding->allocated : NULL);
        dh_json_stack(json, "freed", finding->freed->frames.count ? finding->freed : NULL);
    }
    dh_json_array(json, "commands");
    DH_EACH(command, &finding->commands)
        dh_json_command(json, NULL, *command);
    dh_json_close(json);
    dh_json_close(json);
}

static void write_list_as_json(struct dh_json *json, const char *key, const dh_finding_list *list)
{
    dh_json_array(json, key);
    DH_EACH(finding, list)
        write_finding_as_json(json, *finding);
    dh_json_close(json);
}

void dh_findings_as_json(struct dh_text *text, const struct dh_findings *findings)
{
    struct dh_json json = dh_json_begin(text, 0);
    write_list_as_json(&json, "findings", &findings->list);
    write_list_as_json(&json, "fixed", &findings->fixed);
    dh_json_suppressions(&json, &findings->suppressions);
    dh_json_object(&json, "summary");
    dh_json_number(&json, "processes", findings->processes);
    dh_json_number(&json, "without_leak_check", findings->without_leak_check);
    for (enum dh_finding_status status = 0; status < DH_STATUS_COUNT; status++)
        dh_json_number(&json, status_name(status), count_with(findings, status));
    dh_json_array(&json, "unchecked");
    DH_EACH(sentence, &findings->unchecked)
        dh_json_string(&json, NULL, *sentence);
    dh_json_finish(&json);
}

static void add_to_page(struct dh_page *page, const struct dh_text *style, const struct dh_finding *finding,
                        bool shows_status)
{
    struct dh_text title = {.arena = style->arena, .in_full = style->in_full};
    struct dh_text details = title;
    dh_write_finding_title(&title, finding);
    write_details(&details, finding);
    struct dh_page_entry entry =
        dh_page_entry(finding->kind, finding->stack, finding->identity.site, &title, &details);
    entry.status = shows_status ? status_name(finding->status) : NULL;
    DH_EACH(command, &finding->commands) {
        struct dh_text words = {.arena = style->arena};
        dh_put_shell_words(&words, *command);
        DH_PUSH(style->arena, &entry.commands) = words.data;
    }
    DH_PUSH(style->arena, &page->findings) = entry;
}

void dh_findings_as_html(struct dh_text *text, const struct dh_findings *findings)
{
    struct dh_arena *arena = text->arena;
    struct dh_text totals = {.arena = arena};
    write_totals(&totals, findings);
    struct dh_page page = {"report", totals.data, dh_findings_fail(findings), .flame_title = "Leaked bytes"};
    uint64_t errors = 0;
    uint64_t leaked = 0;
    DH_EACH(item, &findings->list) {
        const struct dh_finding *finding = *item;
        add_to_page(&page, text, finding, findings->has_baseline);
        errors += !finding->is_leak;
        leaked += finding->size.total.bytes;
        if (finding->is_leak)
            DH_PUSH(arena, &page.stacks) =
                (struct dh_block_group){DH_LOST, finding->size.total.blocks, finding->size.total.bytes,
                                        .first.allocated = finding->stack};
    }
    DH_EACH(finding, &findings->fixed)
        add_to_page(&page, text, *finding, true);
    for (enum dh_finding_status status = 0; findings->has_baseline && status < DH_STATUS_COUNT; status++)
        DH_PUSH(arena, &page.figures) = (struct dh_page_figure){
            status_name(status), count_with(findings, status), .is_defect = status <= DH_GROWN};
    DH_PUSH(arena, &page.figures) =
        (struct dh_page_figure){"heap errors", errors, .is_defect = !findings->has_baseline};
    DH_PUSH(arena, &page.figures) = (struct dh_page_figure){"leaked", leaked, true, !findings->has_baseline};
    DH_PUSH(arena, &page.figures) = (struct dh_page_figure){"processes", .value = findings->processes};
    sentences warnings = warnings_of(findings);
    DH_EACH(warning, &warnings)
        DH_PUSH(arena, &page.warnings) = *warning;
    dh_html_page(text, &page);
}
