#include "output/report_page.h"

#include "inspect/frames.h"
#include "output/html_graphics.h"
#include "output/leak_text.h"

enum { LARGEST_STACKS = 500 };

/* Test programs that share a library's source have different modules, but the same lines. */
static uint64_t hash_lines(uint64_t hash, const struct dh_stack_trace *trace)
{
    if (trace)
        DH_EACH(frame, &trace->frames)
            hash = dh_hash_word(dh_hash_string(dh_hash_string(hash, frame->function), frame->file),
                                frame->file ? (uint64_t)frame->line : dh_location_offset(frame->location));
    return hash;
}

static struct dh_page_entry entry_of_group(const struct dh_text *style, const struct dh_block_group *group)
{
    struct dh_text title = {.arena = style->arena, .in_full = style->in_full};
    struct dh_text details = title;
    if (group->kind == DH_LIVE_BYTES) {
        dh_html_size(&title, group->bytes);
        dh_put(&title, " in ");
        dh_put_count(&title, group->blocks, "block");
    } else {
        dh_write_leak_headline(&title, group);
    }
    dh_write_leak_details(&details, group);
    return dh_page_entry(dh_leak_kind_name(group->kind), group->first.allocated,
                         dh_allocation_frame(group->first.allocated), &title, &details);
}

static struct dh_page_entry entry_of_error(const struct dh_text *style, const struct dh_error *error)
{
    struct dh_text title = {.arena = style->arena, .in_full = style->in_full};
    struct dh_text details = title;
    dh_write_headline(&title, error);
    if (error->count > 1)
        dh_printf(&title, ", %" PRIu64 " times", error->count);
    dh_write_error_details(&details, error, NULL);
    const struct dh_stack_trace *trace = error->stack ? error->stack : error->block.allocated;
    const struct dh_frame *site = trace ? dh_user_frame(trace) : NULL;
    return dh_page_entry(dh_error_kind_name(error->kind), trace, site, &title, &details);
}

static struct dh_worded_finding worded(struct dh_page_entry entry, const char *command,
                                       struct dh_finding_totals totals)
{
    totals.key = dh_hash_string(totals.key, entry.kind);
    return (struct dh_worded_finding){totals, command, entry.kind, entry.title, entry.site, entry.details};
}

dh_worded_findings dh_word_findings(const struct dh_text *style, const struct dh_report *report,
                                    const char *command)
{
    dh_worded_findings findings = {0};
    DH_EACH(error, &report->errors) {
        uint64_t key = hash_lines(hash_lines(0, error->stack), error->block.allocated);
        DH_PUSH(style->arena, &findings) =
            worded(entry_of_error(style, error), command, (struct dh_finding_totals){.key = key});
    }
    dh_block_groups leaks = dh_leak_entries(style, &report->leaks);
    DH_EACH(leak, &leaks) {
        struct dh_finding_totals totals = {hash_lines(0, leak->first.allocated), leak->indirect_total,
                                           leak->kind};
        dh_amount_add(&totals.leaked, leak->blocks, leak->bytes);
        DH_PUSH(style->arena, &findings) = worded(entry_of_group(style, leak), command, totals);
    }
    return findings;
}

/* One finding of all processes. */
struct merged {
    struct dh_page_entry entry;
    struct dh_finding_totals totals;
    uint64_t times;
};

struct merger {
    DH_ARRAY(struct merged) list;
    struct dh_map indexes; /* into the list, plus one */
    struct dh_map commands;
};

static void merge(struct dh_arena *arena, struct merger *merger, const dh_worded_findings *findings)
{
    DH_EACH(finding, findings) {
        void **index = dh_map_at(arena, &merger->indexes, finding->totals.key >> 1);
        if (!*index) {
            DH_PUSH(arena, &merger->list) = (struct merged){
                {finding->kind, NULL, finding->title, finding->site, .details = finding->details},
                .totals = {.leak_kind = finding->totals.leak_kind}};
            *index = (void *)merger->list.count;
        }
        struct merged *merged = &merger->list.items[(size_t)*index - 1];
        dh_amount_add(&merged->totals.leaked, finding->totals.leaked.blocks, finding->totals.leaked.bytes);
        merged->times++;
        void **is_named =
            dh_map_at(arena, &merger->commands, dh_hash_string(finding->totals.key, finding->command) >> 1);
        if (finding->command && !*is_named)
            DH_PUSH(arena, &merged->entry.commands) = *is_named = (void *)finding->command;
    }
}

static uint64_t errors_then_bytes(const void *item)
{
    const struct dh_finding_totals *totals = &((const struct merged *)item)->totals;
    return !totals->leaked.blocks ? 0
                                  : (uint64_t)(totals->leak_kind + 1) << 60 |
                                        (~totals->leaked.bytes & ((UINT64_C(1) << 60) - 1));
}

static void add_findings(const struct dh_text *style, const struct dh_report *report, struct dh_page *page)
{
    struct dh_arena *arena = style->arena;
    struct merger merger = {0};
    dh_worded_findings own =
        dh_word_findings(style, report, report->children.findings.count ? page->title : NULL);
    merge(arena, &merger, &own);
    merge(arena, &merger, &report->children.findings);
    DH_SORT(arena, &merger.list, errors_then_bytes);
    uint64_t errors = 0;
    DH_EACH(merged, &merger.list) {
        struct dh_text title = {.arena = arena};
        errors += !merged->totals.leaked.blocks;
        if (merged->totals.leaked.blocks && merged->times > 1) {
            dh_write_amount(&title, merged->totals.leaked);
            dh_put(&title, dh_leak_kind_phrase(merged->totals.leak_kind));
            merged->entry.title = title.data;
        }
        DH_PUSH(arena, &page->findings) = merged->entry;
    }
    uint64_t lost = report->lost.bytes;
    DH_EACH(finding, &report->children.findings)
        lost += finding->totals.leak_kind == DH_LOST ? finding->totals.leaked.bytes : 0;
    DH_PUSH(arena, &page->figures) = (struct dh_page_figure){"heap errors", errors, .is_defect = true};
    if (report->has_leaks || lost)
        DH_PUSH(arena, &page->figures) = (struct dh_page_figure){"lost", lost, true, true};
}

static void add_stacks(const struct dh_text *style, const struct dh_report *report, struct dh_page *page)
{
    struct dh_arena *arena = style->arena;
    struct dh_amount live = {0, 0};
    DH_EACH(group, &report->live)
        dh_amount_add(&live, group->blocks, group->bytes);
    if (report->peak)
        DH_PUSH(arena, &page->figures) =
            (struct dh_page_figure){"at the peak", report->peak->bytes, .is_bytes = true};
    DH_PUSH(arena, &page->figures) = (struct dh_page_figure){"live", live.bytes, .is_bytes = true};
    DH_PUSH(arena, &page->figures) = (struct dh_page_figure){"live blocks", .value = live.blocks};
    page->peak = report->peak;
    page->flame_title = report->peak                      ? "Live bytes near the peak"
                        : report->children.findings.count ? "Live bytes of the first process"
                                                          : "Live bytes";
    page->stacks = report->peak ? report->peak->top : report->live;
    for (size_t i = 0; i < dh_min(page->stacks.count, LARGEST_STACKS); i++)
        DH_PUSH(arena, &page->largest) = entry_of_group(style, &page->stacks.items[i]);
}

struct dh_page dh_page_of_report(const struct dh_text *style, const struct dh_report *report,
                                 const char *title)
{
    struct dh_arena *arena = style->arena;
    struct dh_text summary = {.arena = arena};
    dh_printf(&summary, "Process %d: ", report->pid);
    dh_write_totals(&summary, report);
    struct dh_page page = {title, summary.data,
                           .has_defect = report->errors.count || report->lost.blocks ||
                                         report->children.with_defects.count ||
                                         (report->reachable_is_defect && report->reachable.blocks)};
    DH_EACH(unchecked, &report->unchecked) {
        struct dh_text sentence = {.arena = arena};
        dh_write_unchecked(&sentence, unchecked);
        DH_PUSH(arena, &page.warnings) = sentence.data;
    }
    add_findings(style, report, &page);
    if (report->children.with_defects.count)
        DH_PUSH(arena, &page.figures) = (struct dh_page_figure){
            "children with defects", report->children.with_defects.count, false, true};
    add_stacks(style, report, &page);
    return page;
}
