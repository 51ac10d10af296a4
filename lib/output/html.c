#include "output/html.h"

#include "inspect/frames.h"
#include "output/leak_text.h"
#include "output/stack_text.h"

/* A box narrower than 1/FLAME_RESOLUTION of the graph would be invisible, and more entries would only slow
 * the browser. */
enum { FLAME_RESOLUTION = 2000, FLAME_DEPTH_MAX = 200, ENTRIES_MAX = 1000, OPEN_ENTRIES = 5 };

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
    "'unsafe-inline'\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<style>\n"
    ":root { color-scheme: light dark }\n"
    "body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 80em; padding: 0 1em }\n"
    "h1 { font-size: 1.4em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin-top: 1.6em }\n"
    "details { border-left: 4px solid #d9483b; background: #8881; margin: .5em 0; padding: .4em .8em }\n"
    "details.indirect { border-color: #e09b2d } details.reachable { border-color: #4c9a6a }\n"
    "summary { cursor: pointer; font-weight: 600 } pre { margin: .4em 0; overflow-x: auto }\n"
    "svg { width: 100%; height: 14em; background: #8881; fill: #4c7fb8 } details.live { border-color: "
    "#4c7fb8 }\n"
    ".row { display: flex } .box { flex: none; min-width: 0 }\n"
    ".box > span { display: block; overflow: hidden; white-space: nowrap; text-overflow: ellipsis; color: "
    "#111;\n"
    "  font: 12px/20px ui-monospace, monospace; text-indent: 4px; box-shadow: inset -1px -1px Canvas;\n"
    "  background: hsl(var(--hue) 85% 68%) }\n"
    ".box > span:hover { filter: brightness(1.15) }\n"
    "</style>\n<title>dbgheap: ";

struct flame {
    const char *label;
    uint64_t bytes;
    uint64_t blocks;
    DH_ARRAY(struct flame *) children;
};

static struct flame *child_of(const struct dh_text *page, struct dh_map *known, struct flame *parent,
                              const struct dh_frame *frame)
{
    struct dh_arena *arena = page->arena;
    struct dh_text label = {.arena = arena, .in_full = page->in_full};
    dh_write_frame_label(&label, frame);
    const char *name = label.length ? label.data : "??";
    void **child = dh_map_at(arena, known, dh_hash_string((uintptr_t)parent, name) >> 1);
    if (!*child) {
        *child = DH_PUSH(arena, &parent->children) = DH_ARENA_NEW(arena, struct flame);
        ((struct flame *)*child)->label = name;
    }
    return *child;
}

static struct flame *build_flame(const struct dh_text *page, const dh_block_groups *groups)
{
    struct dh_map known = {0};
    struct flame *root = DH_ARENA_NEW(page->arena, struct flame);
    root->label = "all live blocks";
    DH_EACH(group, groups) {
        const struct dh_stack_trace *trace = group->first.allocated;
        struct flame *node = root;
        for (size_t depth = dh_min(trace->frames.count, FLAME_DEPTH_MAX);; depth--) {
            node->bytes += group->bytes;
            node->blocks += group->blocks;
            if (!depth)
                break;
            node = child_of(page, &known, node, &trace->frames.items[depth - 1]);
            while (!page->in_full && depth > 1 && dh_is_library_frame(&trace->frames.items[depth - 1]) &&
                   dh_is_library_frame(&trace->frames.items[depth - 2]))
                depth--;
        }
    }
    return root;
}

/* NOLINTNEXTLINE(misc-no-recursion): FLAME_DEPTH_MAX bounds it */
static void write_flame(struct dh_text *text, const struct flame *node, uint64_t parent_bytes,
                        uint64_t least_bytes)
{
    /* In integers, since the program's locale may have a decimal comma. */
    uint64_t share = (uint64_t)(100000.0 * (double)node->bytes / (double)parent_bytes);
    dh_printf(text,
              "<div class=\"box\" style=\"width:%" PRIu64 ".%03" PRIu64
              "%%\"><span style=\"--hue:%d\" title=\"",
              share / 1000, share % 1000, (int)(dh_hash_string(0, node->label) % 50) + 5);
    dh_put_markup(text, node->label);
    dh_printf(text, ": %" PRIu64 " bytes in ", node->bytes);
    dh_put_count(text, node->blocks, "block");
    dh_put(text, "\">");
    dh_put_markup(text, node->label);
    dh_put(text, "</span><div class=\"row\">");
    DH_EACH(child, &node->children)
        if ((*child)->bytes > least_bytes)
            write_flame(text, *child, node->bytes, least_bytes);
    dh_put(text, "</div></div>\n");
}

static void write_entry(struct dh_text *text, const char *kind, size_t index, const struct dh_text *title,
                        const struct dh_text *body)
{
    dh_printf(text, "<details class=\"%s\"%s><summary>", kind, index < OPEN_ENTRIES ? " open" : "");
    dh_put_markup(text, title->data);
    dh_put(text, "</summary><pre>");
    for (char *rest = body->data, *line; (line = strsep(&rest, "\n")) && rest;) {
        dh_put_markup(text, line);
        dh_put(text, "\n");
    }
    dh_put(text, "</pre></details>\n");
}

static void open_section(struct dh_text *text, const char *title, size_t count)
{
    dh_printf(text, "<h2>%s</h2>\n%s", title, count ? "" : "<p>None.</p>\n");
    if (count > ENTRIES_MAX)
        dh_printf(text, "<p>The first %d of %zu. The JSON output has them all.</p>\n", ENTRIES_MAX, count);
}

static void write_errors(struct dh_text *text, const dh_errors *errors)
{
    open_section(text, "Errors", errors->count);
    for (size_t i = 0; i < errors->count && i < ENTRIES_MAX; i++) {
        struct dh_text title = {.arena = text->arena};
        struct dh_text body = {.arena = text->arena, .in_full = text->in_full};
        dh_write_headline(&title, &errors->items[i]);
        if (errors->items[i].count > 1)
            dh_printf(&title, ", %" PRIu64 " times", errors->items[i].count);
        dh_write_error_details(&body, &errors->items[i], NULL);
        write_entry(text, "error", i, &title, &body);
    }
}

static void write_leaks(struct dh_text *text, const char *heading, const dh_block_groups *leaks)
{
    open_section(text, heading, leaks->count);
    for (size_t i = 0; i < leaks->count && i < ENTRIES_MAX; i++) {
        struct dh_text title = {.arena = text->arena};
        struct dh_text body = {.arena = text->arena, .in_full = text->in_full};
        dh_write_leak_headline(&title, &leaks->items[i]);
        dh_write_leak_details(&body, &leaks->items[i]);
        write_entry(text, dh_leak_kind_name(leaks->items[i].kind), i, &title, &body);
    }
}

static void write_peak(struct dh_text *text, const struct dh_peak *peak)
{
    enum { HEIGHT = 1000 };
    uint64_t points = (peak->heap_calls + peak->calls_per_point - 1) / peak->calls_per_point;
    dh_printf(text,
              "<h2>Live bytes over time</h2>\n<p>The top is the peak, %" PRIu64
              " bytes. Time is counted in heap calls, "
              "from 0 to %" PRIu64
              ".</p>\n<svg role=\"img\" aria-label=\"live bytes over time\" viewBox=\"0 0 %" PRIu64 " %d\" "
              "preserveAspectRatio=\"none\"><polygon points=\"0,%d",
              peak->bytes, peak->heap_calls, points, HEIGHT, HEIGHT);
    for (uint64_t i = 0; i < points; i++) {
        uint64_t y = HEIGHT - peak->timeline[i] * HEIGHT / dh_max(peak->bytes, 1);
        dh_printf(text, " %" PRIu64 ",%" PRIu64 " %" PRIu64 ",%" PRIu64, i, y, i + 1, y);
    }
    dh_printf(text, " %" PRIu64 ",%d\"/></svg>\n", points, HEIGHT);
    write_leaks(text, "At the peak", &peak->top);
}

void dh_html_report(struct dh_text *text, const struct dh_report *report, const char *title)
{
    dh_put(text, head);
    dh_put_markup(text, title);
    dh_put(text, "</title>\n</head>\n<body>\n<h1>dbgheap: ");
    dh_put_markup(text, title);
    dh_printf(text, "</h1>\n<p>Process %d: ", report->pid);
    dh_write_totals(text, report);
    dh_put(text, ".</p>\n");
    DH_EACH(unchecked, &report->unchecked) {
        struct dh_text sentence = {.arena = text->arena};
        dh_write_unchecked(&sentence, unchecked);
        dh_put(text, "<p>Warning: ");
        dh_put_markup(text, sentence.data);
        dh_put(text, ".</p>\n");
    }
    write_errors(text, &report->errors);
    dh_block_groups entries = dh_leak_entries(text, &report->leaks);
    if (report->has_leaks)
        write_leaks(text, "Leaks", &entries);
    if (report->peak)
        write_peak(text, report->peak);
    const struct flame *flame = build_flame(text, &report->live);
    open_section(text, "Flame graph of live bytes by stack", flame->bytes != 0);
    if (flame->bytes) {
        dh_printf(text,
                  "<p>%" PRIu64 " bytes. Callers are above what they call, and width is bytes. "
                  "Point at a box for its figures.</p>\n",
                  flame->bytes);
        write_flame(text, flame, flame->bytes, flame->bytes / FLAME_RESOLUTION);
    }
    dh_put(text, "</body>\n</html>\n");
}
