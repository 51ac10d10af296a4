#include "output/html.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "output/html_graphics.h"
#include "output/stack_text.h"

enum { ENTRIES_MAX = 20000, OPEN_ENTRIES = 3, COMMANDS_MAX = 1000, CALLERS_NAMED = 3 };

/* The assembler finds the file on the include path. */
#define EMBED(name, path) \
    extern const char(name)[] DH_HIDDEN; \
    __asm__(".pushsection .rodata\n" #name ": .incbin \"" path "\"\n.byte 0\n.popsection")

EMBED(page_style, "output/page.css");
EMBED(page_script, "output/page.js");

/* Stacks often share their site, so this names the nearest callers too. */
static const char *site_with_callers(const struct dh_text *style, const struct dh_stack_trace *trace,
                                     const struct dh_frame *site)
{
    struct dh_text text = {.arena = style->arena, .in_full = style->in_full};
    size_t callers = 0;
    if (!site)
        return "";
    dh_write_site(&text, site);
    DH_EACH(frame, &trace->frames)
        if (frame > site && !dh_is_library_frame(frame) && !dh_is_framework_frame(frame) &&
            callers++ < CALLERS_NAMED) {
            dh_put(&text, " \u2190 ");
            dh_write_frame_label(&text, frame);
        }
    return text.data;
}

struct dh_page_entry dh_page_entry(const char *kind, const struct dh_stack_trace *trace,
                                   const struct dh_frame *site, const struct dh_text *title,
                                   const struct dh_text *details)
{
    return (struct dh_page_entry){kind, NULL, title->data, site_with_callers(title, trace, site),
                                  .details = details->length ? details->data : ""};
}

static void write_element(struct dh_text *text, const char *opening, const char *content, const char *closing)
{
    dh_put(text, opening);
    dh_put_markup(text, content);
    dh_put(text, closing);
}

/* The indentation of a text report tells its headings, frames and source lines apart. */
static void write_report_lines(struct dh_text *text, const char *lines)
{
    static const char source_mark[] = "      | ";
    dh_put(text, "<pre>");
    for (char *rest = dh_copy_string(text->arena, lines, strlen(lines)), *line;
         (line = strsep(&rest, "\n")) && rest;)
        if (dh_starts_with(line, source_mark))
            write_element(text, "      <code>", line + strlen(source_mark), "</code>\n");
        else if (dh_starts_with(line, "    "))
            write_element(text, "", line, "\n");
        else
            write_element(text, "<i>", line, "</i>\n");
    dh_put(text, "</pre>");
}

static const char *without_directory(const char *command)
{
    const char *name = command;
    for (const char *at = command; *at && *at != ' ' && *at != '\''; at++)
        name = *at == '/' ? at + 1 : name;
    return name;
}

static void write_entry(struct dh_text *text, const struct dh_page_entry *entry, bool is_open)
{
    write_element(text, "<details data-kind=\"", entry->kind, "\"");
    if (entry->status)
        write_element(text, " data-status=\"", entry->status, "\"");
    dh_put(text, is_open ? " open><summary>" : "><summary>");
    if (entry->status)
        write_element(text, "<b>", entry->status, "</b> ");
    write_element(text, "<em>", entry->title, "</em> ");
    write_element(text, "<span>", entry->site, "</span>");
    if (entry->commands.count > 1)
        dh_printf(text, " <small>%zu commands</small>", entry->commands.count);
    else if (entry->commands.count)
        write_element(text, " <small>", without_directory(entry->commands.items[0]), "</small>");
    dh_put(text, "</summary>");
    write_report_lines(text, entry->details);
    if (entry->commands.count) {
        dh_put(text, "<pre class=\"commands\"><i>  shown by</i>\n");
        for (size_t i = 0; i < dh_min(entry->commands.count, COMMANDS_MAX); i++)
            write_element(text, "    ", entry->commands.items[i], "\n");
        if (entry->commands.count > COMMANDS_MAX)
            dh_printf(text, "    ... and %zu more\n", entry->commands.count - COMMANDS_MAX);
        dh_put(text, "</pre>");
    }
    dh_put(text, "</details>\n");
}

static void write_entries(struct dh_text *text, const dh_page_entries *entries, size_t open_count)
{
    if (entries->count > ENTRIES_MAX)
        dh_printf(text, "<p>The first %d of %zu. The JSON output has them all.</p>\n", ENTRIES_MAX,
                  entries->count);
    dh_put(text, "<div class=\"entries\">\n");
    for (size_t i = 0; i < dh_min(entries->count, ENTRIES_MAX); i++)
        write_entry(text, &entries->items[i], i < open_count);
    dh_put(text, "</div>\n");
}

static void write_findings(struct dh_text *text, const struct dh_page *page)
{
    if (page->findings.count)
        write_entries(text, &page->findings, OPEN_ENTRIES);
    else
        dh_put(text, "<p>None.</p>\n");
}

static void write_legend(struct dh_text *text, const struct dh_stack_trace *trace, size_t index,
                         uint64_t most_bytes)
{
    struct dh_text stack = {.arena = text->arena, .in_full = text->in_full};
    dh_write_block_history(&stack, &(struct dh_block_info){.allocated = (struct dh_stack_trace *)trace}, 0);
    dh_printf(text, "<details class=\"s%zu\"><summary>up to ", index);
    dh_html_size(text, most_bytes);
    write_element(text, " <span>", site_with_callers(text, trace, dh_allocation_frame(trace)),
                  "</span></summary>");
    write_report_lines(text, stack.data);
    dh_put(text, "</details>\n");
}

static void write_peak(struct dh_text *text, const struct dh_page *page)
{
    dh_printf(text,
              "<p>The peak was %" PRIu64
              " bytes. The areas are samples of what the largest stacks held, and grey is all "
              "other stacks. The line is the highest total between samples.</p>\n",
              page->peak->bytes);
    dh_html_timeline(text, page->peak);
    dh_put(text, "<div class=\"legend\">\n");
    for (size_t i = 0; i < page->peak->charted.count; i++)
        write_legend(text, page->peak->charted.items[i].trace, i, page->peak->charted.items[i].most_bytes);
    dh_put(text, "</div>\n");
}

static void write_flame_graph(struct dh_text *text, const struct dh_page *page)
{
    write_element(text, "<p>", page->flame_title,
                  ", by stack. Width is bytes, and recursion is folded into its outermost call.</p>\n");
    dh_html_flame_graph(text, &page->stacks);
}

static void write_largest(struct dh_text *text, const struct dh_page *page)
{
    write_element(text, "<p>", page->flame_title, "");
    if (page->largest.count < page->stacks.count)
        dh_printf(text, ": the largest %zu of %zu stacks", page->largest.count, page->stacks.count);
    dh_put(text, ".</p>\n");
    write_entries(text, &page->largest, 0);
}

static void write_rows(struct dh_text *text, const dh_page_rows *rows)
{
    uint64_t total = 0;
    DH_EACH(row, rows)
        total += row->depth ? 0 : row->amount.bytes;
    dh_put(text, "<div class=\"rows\">\n");
    DH_EACH(row, rows) {
        unsigned next_depth = row + 1 < rows->items + rows->count ? row[1].depth : 0;
        bool has_rows = next_depth > row->depth;
        if (has_rows)
            dh_put(text, row->amount.bytes > total / 5 && row->depth < 2 ? "<details open>" : "<details>");
        dh_printf(text, "<%s class=\"row\" style=\"--depth:%u;--share:", has_rows ? "summary" : "div",
                  row->depth);
        dh_html_percent(text, row->amount.bytes, total);
        dh_printf(text, "\"><b title=\"%" PRIu64 " bytes\">", row->amount.bytes);
        dh_html_size(text, row->amount.bytes);
        dh_put(text, "</b> <small>");
        dh_html_number(text, row->amount.blocks);
        dh_put(text, row->amount.blocks == 1 ? " block" : " blocks");
        write_element(text, "</small> <span>", row->name,
                      has_rows ? "</span></summary>\n" : "</span></div>\n");
        for (unsigned depth = row->depth; depth > next_depth; depth--)
            dh_put(text, "</details>\n");
    }
    dh_put(text, "</div>\n");
}

static void write_types(struct dh_text *text, const struct dh_page *page)
{
    write_rows(text, &page->types);
}

static void write_owners(struct dh_text *text, const struct dh_page *page)
{
    dh_put(text, "<p>Each line has the memory that is reachable only through it.</p>\n");
    write_rows(text, &page->owners);
}

static void write_summary(struct dh_text *text, const struct dh_page *page)
{
    write_element(text, "<header>\n<h1>dbgheap: <span>", page->title, "</span></h1>\n");
    dh_printf(text, "<p id=\"summary\" class=\"%s\">",
              page->has_defect       ? "bad"
              : page->warnings.count ? "partial"
                                     : "good");
    write_element(text, "", page->summary, "</p>\n");
    DH_EACH(warning, &page->warnings)
        write_element(text, "<p class=\"partial\">Warning: ", *warning, "</p>\n");
    dh_put(text, "<dl>\n");
    DH_EACH(figure, &page->figures) {
        dh_printf(text, "<div%s><dt>%s</dt><dd>", figure->is_defect && figure->value ? " class=\"bad\"" : "",
                  figure->label);
        if (figure->is_bytes)
            dh_html_size(text, figure->value);
        else
            dh_html_number(text, figure->value);
        dh_put(text, "</dd></div>\n");
    }
    dh_put(text, "</dl>\n</header>\n");
}

static void write_head(struct dh_text *text, const char *title)
{
    dh_put(text, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
                 "<meta http-equiv=\"Content-Security-Policy\" "
                 "content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n"
                 "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n");
    write_element(text, "<title>dbgheap: ", title, "</title>\n");
    dh_printf(text, "<style>\n%s</style>\n<script>\n%s</script>\n</head>\n<body>\n", page_style, page_script);
}

void dh_html_page(struct dh_text *text, const struct dh_page *page)
{
    const struct {
        const char *id;
        const char *title;
        bool is_shown;
        void (*write)(struct dh_text *text, const struct dh_page *page);
    } sections[] = {
        {"findings", "Findings", true, write_findings},
        {"peak", "Memory over time", page->peak, write_peak},
        {"flame-graph", "Flame graph", page->stacks.count, write_flame_graph},
        {"types", "Types", page->types.count, write_types},
        {"owners", "Owners", page->owners.count, write_owners},
        {"stacks", "Largest stacks", page->largest.count, write_largest},
    };
    write_head(text, page->title);
    write_summary(text, page);
    dh_put(text, "<nav>");
    for (size_t i = 0; i < DH_COUNT(sections); i++)
        if (sections[i].is_shown)
            dh_printf(text, "<a href=\"#%s\">%s</a> ", sections[i].id, sections[i].title);
    dh_put(text, "</nav>\n<main>\n");
    for (size_t i = 0; i < DH_COUNT(sections); i++) {
        if (!sections[i].is_shown)
            continue;
        dh_printf(text, "<section id=\"%s\">\n<h2>%s</h2>\n", sections[i].id, sections[i].title);
        sections[i].write(text, page);
        dh_put(text, "</section>\n");
    }
    dh_put(text, "</main>\n</body>\n</html>\n");
}
