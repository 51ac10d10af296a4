#include "output/suppression_text.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "inspect/suppressions.h"
#include "output/error_text.h"

enum { FRAMES_MAX = 12 };

static void write_pattern(struct dh_text *text, const char *key, const char *name)
{
    dh_printf(text, "   %s", key);
    for (; *name; name++)
        dh_printf(text, "%c", *name > ' ' && *name <= '~' ? *name : '?');
    dh_put(text, "\n");
}

/* Inlined calls and the C library's inner frames change with every build, so "..." stands for them. */
static void write_frames(struct dh_text *text, const char *entry, const struct dh_stack_trace *trace)
{
    size_t written = 0;
    bool skips = false;
    if (entry)
        write_pattern(text, "fun:", entry);
    DH_EACH(frame, &trace->frames) {
        bool is_unstable = frame->inlined_name || !frame->location.module ||
                           (dh_is_library_module(frame->location.module) && dh_user_frame(trace));
        skips |= is_unstable;
        if (is_unstable || written++ >= FRAMES_MAX)
            continue;
        dh_put(text, skips ? "   ...\n" : "");
        write_pattern(text, frame->symbol ? "fun:" : "obj:*/",
                      frame->symbol ? frame->symbol : dh_base_name(frame->location.module->path));
        skips = false;
    }
    dh_put(text, entry || written ? "}\n" : "   obj:???\n}\n");
}

void dh_write_error_suppression(struct dh_text *text, const struct dh_error *error)
{
    enum dh_rule_kind kind = dh_rule_kind_for(error);
    const struct dh_stack_trace *trace = kind == DH_RULE_DAMAGE ? error->block.allocated : error->stack;
    if (kind == DH_RULE_OTHER || !trace)
        return;
    dh_printf(text, "{\n   %s\n   ", dh_error_kind_name(error->kind));
    dh_printf(text,
              kind == DH_RULE_FREE      ? "Memcheck:Free\n"
              : kind == DH_RULE_OVERLAP ? "Memcheck:Overlap\n"
              : kind == DH_RULE_DAMAGE  ? "dbgheap:Damage\n"
                                        : "Memcheck:Addr%u\n",
              error->width ? error->width : 1);
    write_frames(text, dh_entry_symbol_for(error), trace);
}

void dh_write_leak_suppressions(struct dh_text *text, const dh_block_groups *leaks)
{
    static const char *const kinds[] = {"definite", "indirect", "reachable"};
    DH_EACH(leak, leaks) {
        if (leak->attributed_blocks == leak->blocks)
            continue; /* suppressing their direct leak covers them */
        dh_printf(text, "{\n   leak\n   Memcheck:Leak\n   match-leak-kinds: %s\n", kinds[leak->kind]);
        write_frames(text, dh_alloc_kind_symbol(leak->first.meta.alloc_kind), leak->first.allocated);
    }
}
