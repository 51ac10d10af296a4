#include "output/stack_text.h"

#include "base/strings.h"
#include "inspect/frames.h"

#include <string.h>

enum { ALIGNED_NAME_MAX = 48, MODULES_EXPLAINED_MAX = 3 };

static const char *name_of(const struct dh_text *text, const struct dh_frame *frame)
{
    return frame->short_function && !text->in_full ? frame->short_function : frame->function;
}

void dh_write_frame_position(struct dh_text *text, const struct dh_frame *frame)
{
    const struct dh_module_view *module = frame->location.module;
    if (frame->file) {
        dh_put_escaped(text, frame->short_file && !text->in_full ? frame->short_file : frame->file);
        dh_printf(text, ":%d", frame->line);
        return;
    }
    dh_put_escaped(text, module ? dh_base_name(module->path) : "");
    dh_printf(text, "%s0x%" PRIx64, module ? "+" : "", dh_location_offset(frame->location));
}

void dh_write_frame_label(struct dh_text *text, const struct dh_frame *frame)
{
    if (frame->function)
        dh_put_escaped(text, name_of(text, frame));
    else
        dh_write_frame_position(text, frame);
}

void dh_write_site(struct dh_text *text, const struct dh_frame *frame)
{
    if (frame->function) {
        dh_write_frame_label(text, frame);
        dh_put(text, " ");
    }
    dh_write_frame_position(text, frame);
}

/* One line of a printed stack. A run of library frames is folded into one line, which shows the outermost,
 * since that is the function that the user called. */
struct row {
    const struct dh_frame *frame;
    const char *name;
    size_t count;
};

/* A test framework's frames are folded too, unless the framework itself made the call. */
static bool is_folded(const struct dh_stack_trace *trace, const struct dh_frame *frame)
{
    return dh_is_library_frame(frame) || (dh_is_framework_frame(frame) && frame > dh_user_frame(trace));
}

static struct row row_at(const struct dh_text *text, const struct dh_stack_trace *trace, size_t first)
{
    const struct dh_frame *frames = trace->frames.items;
    struct row row = {&frames[first], NULL, 1};
    bool folds = !text->in_full && dh_user_frame(trace) && is_folded(trace, row.frame);
    for (; folds && first + row.count < trace->frames.count && is_folded(trace, &frames[first + row.count]);
         row.count++)
        if (frames[first + row.count].function)
            row.frame = &frames[first + row.count];
    row.name = row.frame->function ? name_of(text, row.frame) : "??";
    return row;
}

static void write_row(struct dh_text *text, struct row row, size_t width)
{
    bool is_faint = row.count > 1 || dh_is_library_frame(row.frame);
    dh_put(text, "    ");
    dh_set_color(text, is_faint ? DH_COLOR_FAINT : DH_COLOR_NAME);
    dh_put_escaped(text, row.name);
    if (!is_faint)
        dh_set_color(text, DH_COLOR_PLAIN);
    dh_printf(text, "%*s", (int)(width - dh_min(width, strlen(row.name))) + 3, "");
    if (row.count > 1)
        dh_printf(text, "(%zu library frames)", row.count);
    else
        dh_write_frame_position(text, row.frame);
    if (is_faint)
        dh_set_color(text, DH_COLOR_PLAIN);
    if (row.frame->source_text && !text->in_full) {
        dh_put(text, "\n      | ");
        dh_put_escaped(text, row.frame->source_text);
    }
    dh_put(text, "\n");
}

void dh_write_stack(struct dh_text *text, const struct dh_stack_trace *trace)
{
    size_t width = 2;
    struct row row;
    for (size_t at = 0; at < trace->frames.count; at += row.count) {
        row = row_at(text, trace, at);
        width = strlen(row.name) <= ALIGNED_NAME_MAX ? dh_max(width, strlen(row.name)) : width;
    }
    for (size_t at = 0; at < trace->frames.count; at += row.count) {
        row = row_at(text, trace, at);
        write_row(text, row, width);
    }
    if (trace->truncated && trace->frames.count)
        dh_put(text, trace->locations.count < DH_MAX_FRAMES ? "    ... (cut here; --stacks 64 keeps more)\n"
                                                            : "    ... (cut here)\n");
}

void dh_write_block_history(struct dh_text *text, const struct dh_block_info *block, uint32_t freeing_thread)
{
    if (block->freed && block->freed->frames.count) {
        dh_printf(text, freeing_thread ? "  freed on thread %u in\n" : "  freed in\n", freeing_thread);
        dh_write_stack(text, block->freed);
    }
    dh_put(text, "  allocated");
    if (block->file) {
        dh_put(text, " at ");
        dh_put_escaped(text, block->file);
        dh_printf(text, ":%d", block->line);
    }
    dh_put(text, block->allocated->frames.count ? " in\n" : " with no stack recorded\n");
    dh_write_stack(text, block->allocated);
}

void dh_write_allocation_site(struct dh_text *text, const struct dh_block_info *block)
{
    const struct dh_frame *frame = dh_allocation_frame(block->allocated);
    if (frame && frame->function) {
        dh_set_color(text, DH_COLOR_NAME);
        dh_put_escaped(text, name_of(text, frame));
        dh_set_color(text, DH_COLOR_PLAIN);
        dh_put(text, " ");
    }
    if (block->file) {
        dh_put_escaped(text, block->file);
        dh_printf(text, ":%d", block->line);
    } else if (frame) {
        dh_write_frame_position(text, frame);
    } else {
        dh_put(text, "no stack");
    }
}

/* The linker adds these functions to every module, and they never have lines. */
static bool is_start_up_code(const struct dh_frame *frame)
{
    static const char *const names[] = {"_start",    "_init",      "_fini", "__do_global_dtors_aux",
                                        "__do_fini", "frame_dummy"};
    for (size_t i = 0; frame->function && i < DH_COUNT(names); i++)
        if (strcmp(frame->function, names[i]) == 0)
            return true;
    return false;
}

void dh_explain_missing_lines(struct dh_text *text, const struct dh_stack_trace *trace,
                              struct dh_map *explained)
{
    static const char *const system_directories[] = {"/usr/", "/lib", "/bin/", "/sbin/", NULL};
    const struct dh_frame *frame = trace ? dh_user_frame(trace) : NULL;
    if (frame && (frame->debug_info == DH_DEBUG_INFO_FOUND || is_start_up_code(frame)))
        return;
    const struct dh_module_view *module = frame && !frame->file ? frame->location.module : NULL;
    uint64_t key = module ? dh_hash_string(0, module->path) >> 1 : 0;
    if (!module || !trace->is_symbolized || explained->count == MODULES_EXPLAINED_MAX ||
        dh_map_get(explained, key))
        return;
    *dh_map_at(text->arena, explained, key) = text;
    dh_put(text, "dbgheap: note: frames in ");
    dh_put_escaped(text, dh_base_name(module->path));
    dh_printf(text, " have no %s: ", frame->function ? "lines" : "names or lines");
    if (frame->debug_info == DH_DEBUG_INFO_NO_FILE)
        dh_put(text, "the file that was loaded has been replaced or deleted, or cannot be read\n");
    else if (frame->debug_info == DH_DEBUG_INFO_ELSEWHERE)
        dh_put(text, "its debug information does not cover them. One of its object files may lack it\n");
    else if (frame->debug_info == DH_DEBUG_INFO_UNDECODABLE)
        dh_put(text, "its debug information cannot be read. If it is compressed with zstd, install elfutils "
                     "0.189 or later, or run objcopy --decompress-debug-sections on it\n");
    else if (dh_has_any_prefix(module->path, system_directories))
        dh_put(text, "no debug information was found. Install its -dbgsym or -debuginfo package, or set "
                     "DBGHEAP_DEBUGINFOD=1 and DEBUGINFOD_URLS\n");
    else
        dh_put(text, "no debug information was found. Build it with -g, and do not strip it\n");
}
