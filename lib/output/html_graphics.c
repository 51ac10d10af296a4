#include "output/html_graphics.h"

#include "base/json_writer.h"
#include "output/call_tree.h"

enum { STATIC_RESOLUTION = 200, STATIC_DEPTH_MAX = 48 };
enum {
    CHART_WIDTH = 1100,
    CHART_HEIGHT = 300,
    LEFT = 96,
    RIGHT = 1060,
    TOP = 14,
    BOTTOM = 250,
    TICKS_MAX = 6
};

void dh_html_number(struct dh_text *text, uint64_t number)
{
    uint64_t unit = 1;
    while (number / unit >= 1000)
        unit *= 1000;
    dh_printf(text, "%" PRIu64, number / unit);
    while (unit /= 1000)
        dh_printf(text, ",%03" PRIu64, number / unit % 1000);
}

void dh_html_size(struct dh_text *text, uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    unsigned unit = 0;
    while (bytes >> 10 * unit >= 1024)
        unit++;
    uint64_t tenths = (uint64_t)(10.0 * (double)bytes / (double)(UINT64_C(1) << 10 * unit) + 0.5);
    dh_printf(text, "%" PRIu64, tenths / 10);
    if (tenths % 10)
        dh_printf(text, ".%" PRIu64, tenths % 10);
    dh_printf(text, " %s", units[unit]);
}

static uint64_t scaled(uint64_t part, uint64_t whole, uint64_t scale)
{
    return (uint64_t)((double)scale * (double)part / (double)dh_max(whole, 1));
}

void dh_html_percent(struct dh_text *text, uint64_t part, uint64_t whole)
{
    uint64_t share = scaled(part, whole, 100000);
    dh_printf(text, "%" PRIu64 ".%03" PRIu64 "%%", share / 1000, share % 1000);
}

static uint64_t by_total(const void *node)
{
    return ~(*(struct dh_tree_node *const *)node)->total.bytes;
}

/* NOLINTNEXTLINE(misc-no-recursion): STATIC_DEPTH_MAX bounds it */
static void write_static_box(struct dh_text *text, struct dh_tree_node *node, uint64_t least_bytes)
{
    dh_put(text, "<div style=\"width:");
    dh_html_percent(text, node->total.bytes, (node->parent ? node->parent : node)->total.bytes);
    dh_printf(text, "\"><span class=\"box%s\" style=\"--tint:%zu\" title=\"",
              node->function->is_library ? " library" : "", node->function->index * 7 % 40);
    dh_put_markup(text, node->function->name);
    dh_printf(text, ": %" PRIu64 " bytes in ", node->total.bytes);
    dh_put_count(text, node->total.blocks, "block");
    dh_put(text, "\">");
    dh_put_markup(text, node->function->name);
    dh_put(text, "</span><div class=\"callees\">");
    DH_SORT(text->arena, &node->children, by_total);
    DH_EACH(child, &node->children)
        if ((*child)->total.bytes > least_bytes && node->depth < STATIC_DEPTH_MAX)
            write_static_box(text, *child, least_bytes);
    dh_put(text, "</div></div>\n");
}

static void write_tree_as_json(struct dh_json *json, const struct dh_call_tree *tree)
{
    dh_json_object(json, NULL);
    dh_json_array(json, "functions");
    DH_EACH(function, &tree->functions) {
        dh_json_array(json, NULL);
        dh_json_string(json, NULL, (*function)->name);
        dh_json_string(json, NULL, (*function)->file);
        dh_json_bool(json, NULL, (*function)->is_library);
        dh_json_close(json);
    }
    dh_json_close(json);
    dh_json_array(json, "nodes");
    DH_EACH(item, &tree->nodes) {
        const struct dh_tree_node *node = *item;
        const uint64_t fields[] = {node->parent ? node->parent->index : 0, node->function->index,
                                   node->own.bytes, node->own.blocks, node->inferred_bytes};
        for (size_t i = 0; i < DH_COUNT(fields); i++)
            dh_json_number(json, NULL, fields[i]);
    }
    dh_json_finish(json);
}

void dh_html_flame_graph(struct dh_text *text, const dh_block_groups *groups)
{
    struct dh_call_tree tree = dh_build_call_tree(text, groups);
    struct dh_tree_node *root = tree.nodes.items[0];
    dh_put(text, "<div id=\"flame\">");
    write_static_box(text, root, root->total.bytes / STATIC_RESOLUTION);
    struct dh_text data = {.arena = text->arena};
    write_tree_as_json(&(struct dh_json){.text = &data}, &tree);
    /* Without a '<', nothing in a name can end the element. */
    dh_put(text, "</div>\n<script type=\"application/json\" id=\"call-tree\">");
    for (char *rest = data.data, *piece; (piece = strsep(&rest, "<"));) {
        dh_put(text, piece);
        dh_put(text, rest ? "\\u003c" : "</script>\n");
    }
}

struct chart {
    struct dh_text *text;
    const struct dh_peak *peak;
    uint64_t most_bytes; /* at the top of the axis */
};

static uint64_t x_of(const struct chart *chart, uint64_t heap_call)
{
    return LEFT + scaled(dh_min(heap_call, chart->peak->heap_calls), chart->peak->heap_calls, RIGHT - LEFT);
}

static uint64_t y_of(const struct chart *chart, uint64_t bytes)
{
    return BOTTOM - scaled(dh_min(bytes, chart->most_bytes), chart->most_bytes, BOTTOM - TOP);
}

static void write_point(const struct chart *chart, uint64_t heap_call, uint64_t bytes)
{
    dh_printf(chart->text, " %" PRIu64 ",%" PRIu64, x_of(chart, heap_call), y_of(chart, bytes));
}

/* 1, 2, 5, 10, 20 and so on. */
static uint64_t decimal_step(uint64_t most)
{
    uint64_t step = 1;
    for (unsigned i = 0; most / step > TICKS_MAX; i++)
        step = i % 3 == 1 ? step / 2 * 5 : step * 2;
    return step;
}

static void write_axes(const struct chart *chart, uint64_t byte_step)
{
    struct dh_text *text = chart->text;
    for (uint64_t bytes = 0; bytes <= chart->most_bytes; bytes += byte_step) {
        uint64_t y = y_of(chart, bytes);
        dh_printf(text,
                  "<path class=\"grid\" d=\"M%d %" PRIu64 "H%d\"/><text x=\"%d\" y=\"%" PRIu64
                  "\" text-anchor=\"end\">",
                  LEFT, y, RIGHT, LEFT - 8, y + 4);
        dh_html_size(text, bytes);
        dh_put(text, "</text>\n");
    }
    for (uint64_t call = 0; call <= chart->peak->heap_calls; call += decimal_step(chart->peak->heap_calls)) {
        dh_printf(text,
                  "<path class=\"grid\" d=\"M%" PRIu64 " %dv5\"/><text x=\"%" PRIu64
                  "\" y=\"%d\" text-anchor=\"middle\">",
                  x_of(chart, call), BOTTOM, x_of(chart, call), BOTTOM + 20);
        dh_html_number(text, call);
        dh_put(text, "</text>\n");
    }
    dh_printf(text,
              "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">time, in heap calls</text>\n"
              "<text transform=\"translate(14 %d) rotate(-90)\" text-anchor=\"middle\">live bytes</text>\n",
              (LEFT + RIGHT) / 2, CHART_HEIGHT - 6, (TOP + BOTTOM) / 2);
}

/* The area up to the sum of the first `layer` + 1 stacks. The layer after the last stack is all the rest. */
static void write_layer(const struct chart *chart, size_t layer)
{
    const struct dh_peak *peak = chart->peak;
    bool is_rest = layer == peak->charted.count;
    dh_printf(chart->text,
              is_rest ? "<polygon class=\"rest\" points=\"" : "<polygon class=\"s%zu\" points=\"", layer);
    write_point(chart, 0, 0);
    DH_EACH(sample, &peak->samples) {
        uint64_t bytes = 0;
        for (size_t i = 0; i <= layer && !is_rest; i++)
            bytes += sample->by_stack[i];
        write_point(chart, sample->heap_call, is_rest ? sample->bytes : bytes);
    }
    write_point(chart, peak->heap_calls, 0);
    dh_put(chart->text, "\"/>\n");
}

static void write_highs(const struct chart *chart)
{
    const struct dh_peak *peak = chart->peak;
    uint64_t peak_call = 0;
    dh_put(chart->text, "<polyline class=\"highs\" points=\"");
    for (uint64_t call = 0; call < peak->heap_calls; call += peak->calls_per_point) {
        uint64_t bytes = peak->timeline[call / peak->calls_per_point];
        write_point(chart, call + peak->calls_per_point / 2, bytes);
        peak_call = bytes == peak->bytes && !peak_call ? call + peak->calls_per_point / 2 : peak_call;
    }
    uint64_t x = x_of(chart, peak_call);
    bool is_left = x < (LEFT + RIGHT) / 2;
    dh_printf(chart->text,
              "\"/>\n<circle class=\"peak\" cx=\"%" PRIu64 "\" cy=\"%" PRIu64 "\" r=\"4\"/>"
              "<text class=\"peak\" x=\"%" PRIu64 "\" y=\"%" PRIu64 "\" text-anchor=\"%s\">peak, ",
              x, y_of(chart, peak->bytes), is_left ? x + 8 : x - 8, y_of(chart, peak->bytes) - 4,
              is_left ? "start" : "end");
    dh_html_size(chart->text, peak->bytes);
    dh_put(chart->text, "</text>\n");
}

void dh_html_timeline(struct dh_text *text, const struct dh_peak *peak)
{
    uint64_t step = 1;
    while (peak->bytes / step >= TICKS_MAX)
        step *= 2;
    struct chart chart = {text, peak, (peak->bytes / step + 1) * step};
    dh_printf(text,
              "<div class=\"scrolls\"><svg id=\"chart\" role=\"img\" aria-label=\"Live bytes over time, by "
              "the largest stacks\" viewBox=\"0 0 %d %d\">\n",
              CHART_WIDTH, CHART_HEIGHT);
    write_axes(&chart, step);
    for (size_t layer = peak->charted.count + 1; layer--;)
        write_layer(&chart, layer);
    write_highs(&chart);
    dh_put(text, "</svg></div>\n");
}
