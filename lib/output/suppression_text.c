#include "output/suppression_text.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "inspect/suppressions.h"
#include "output/error_text.h"

enum { USER_FRAMES_MAX = 12, FRAMES_MAX = DH_SUPPRESSION_FRAMES_MAX / 4, NAME_MAX_LENGTH = 4000 };

static void write_pattern(struct dh_text *text, const char *key, const char *name)
{
    size_t length = strnlen(name, NAME_MAX_LENGTH);
    dh_printf(text, "   %s", key);
    for (size_t i = 0; i < length; i++)
        dh_printf(text, "%c", name[i] > ' ' && name[i] <= '~' ? name[i] : '?');
    dh_put(text, name[length] ? "*\n" : "\n");
}

static void write_module(struct dh_text *text, const struct dh_module_view *module)
{
    write_pattern(text, module ? "obj:*/" : "obj:", module ? dh_base_name(module->path) : "???");
}

/* The frames inside a system library change with its build, so "..." stands for them. The library is named
 * after it, since "..." next to the caller would match all else that the caller leads to. */
static void write_frames(struct dh_text *text, const char *entry, const struct dh_stack_trace *trace)
{
    size_t written = 0;
    size_t user_frames = 0;
    bool has_user_frame = dh_user_frame(trace) != NULL;
    const struct dh_frame *skipped = NULL;
    if (entry)
        write_pattern(text, "fun:", entry);
    DH_EACH(frame, &trace->frames) {
        if (!frame->location.module || (has_user_frame && dh_is_library_module(frame->location.module))) {
            skipped = frame;
            continue;
        }
        if (skipped) {
            dh_put(text, "   ...\n");
            write_module(text, skipped->location.module);
            skipped = NULL;
        }
        if (frame->symbol)
            write_pattern(text, "fun:", frame->symbol);
        else
            write_module(text, frame->location.module);
        user_frames += !dh_is_library_frame(frame);
        if (++written == FRAMES_MAX || user_frames == USER_FRAMES_MAX)
            break;
    }
    if (!entry && !written)
        write_module(text, NULL);
    dh_put(text, "}\n");
}

/* The name has no line number, since the entry still matches when that changes. */
static void begin_entry(struct dh_text *text, const char *what, const struct dh_frame *site)
{
    dh_printf(text, "{\n   %s", what);
    if (site && (site->function || site->location.module)) {
        dh_put(text, " in ");
        dh_put_escaped(text, site->short_function ? site->short_function
                             : site->function     ? site->function
                                                  : dh_base_name(site->location.module->path));
    }
    if (site && site->file) {
        dh_put(text, ", ");
        dh_put_escaped(text, dh_base_name(site->file));
    }
    dh_put(text, "\n   ");
}

const char *dh_suppression_for_error(struct dh_arena *arena, const struct dh_error *error)
{
    enum dh_rule_kind kind = dh_rule_kind_for(error);
    const struct dh_stack_trace *trace = kind == DH_RULE_DAMAGE ? error->block.allocated : error->stack;
    if (kind == DH_RULE_OTHER || !trace)
        return NULL;
    struct dh_text text = {.arena = arena};
    if (kind == DH_RULE_DAMAGE)
        begin_entry(&text, dh_sprintf(arena, "%s of a block allocated", dh_error_kind_name(error->kind)),
                    dh_allocation_frame(trace));
    else
        begin_entry(&text, dh_error_kind_name(error->kind), dh_user_frame(trace));
    dh_printf(&text,
              kind == DH_RULE_FREE      ? "Memcheck:Free\n"
              : kind == DH_RULE_OVERLAP ? "Memcheck:Overlap\n"
              : kind == DH_RULE_DAMAGE  ? "dbgheap:Damage\n"
                                        : "Memcheck:Addr%u\n",
              error->width ? error->width : 1);
    write_frames(&text, dh_entry_symbol_for(error), trace);
    return text.data;
}

const char *dh_suppression_for_leak(struct dh_arena *arena, const struct dh_block_group *leak)
{
    static const char *const kinds[][2] = {
        {"leak", "definite"}, {"indirect leak", "indirect"}, {"reachable block", "reachable"}};
    if (leak->attributed_blocks == leak->blocks)
        return NULL;
    struct dh_text text = {.arena = arena};
    begin_entry(&text, kinds[leak->kind][0], dh_allocation_frame(leak->first.allocated));
    dh_printf(&text, "Memcheck:Leak\n   match-leak-kinds: %s\n", kinds[leak->kind][1]);
    write_frames(&text, dh_alloc_kind_symbol(leak->first.meta.alloc_kind), leak->first.allocated);
    return text.data;
}

uint64_t dh_suppression_key(const char *entry)
{
    const char *name = strchr(entry, '\n');
    return dh_hash_string(0, name ? strchr(name + 1, '\n') : NULL) >> 1;
}

void dh_write_unused_suppressions(struct dh_text *text, const dh_suppression_uses *uses)
{
    DH_EACH(use, uses) {
        if (use->is_used)
            continue;
        dh_put(text, "dbgheap: unused suppression: ");
        dh_put_escaped(text, use->file);
        dh_printf(text, ":%" PRIu64 ": ", use->line);
        dh_put_escaped(text, use->name);
        dh_put(text, "\n");
    }
}
