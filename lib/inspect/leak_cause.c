#include "inspect/leak_cause.h"

#include "inspect/frames.h"

#include <string.h>

static const struct dh_frame *end_of(const struct dh_stack_trace *trace)
{
    return trace->frames.items + trace->frames.count;
}

static struct dh_stack_trace *starting_at(struct dh_arena *arena, const struct dh_stack_trace *trace,
                                          const struct dh_frame *frame)
{
    struct dh_stack_trace *part = DH_ARENA_NEW(arena, struct dh_stack_trace);
    *part = *trace;
    part->frames.items += frame - trace->frames.items;
    part->frames.count -= (size_t)(frame - trace->frames.items);
    return part;
}

/* The function into which `frame` was inlined, or `frame` itself. */
static const struct dh_frame *real_frame(const struct dh_stack_trace *trace, const struct dh_frame *frame)
{
    while (frame + 1 < end_of(trace) && frame->inlined_name)
        frame++;
    return frame;
}

static bool is_same_function(const struct dh_frame *one, const struct dh_frame *other)
{
    return one->function && other->function && strcmp(one->function, other->function) == 0;
}

/* The innermost frame of `used` that is in the same inlined call as a frame of `obtained`, or NULL. */
static const struct dh_frame *common_inlined_frame(const struct dh_stack_trace *obtained,
                                                   const struct dh_stack_trace *used)
{
    const struct dh_frame *one = real_frame(obtained, obtained->frames.items);
    const struct dh_frame *other = real_frame(used, used->frames.items);
    while (!is_same_function(one, other) && other + 1 < end_of(used))
        other = real_frame(used, other + 1);
    const struct dh_frame *common = NULL;
    while (is_same_function(one, other) && one->line == other->line && one > obtained->frames.items &&
           other > used->frames.items && other[-1].inlined_name && is_same_function(--one, --other) &&
           !dh_is_library_frame(other))
        common = other;
    return common;
}

void dh_narrow_cause(struct dh_arena *arena, struct dh_leak_cause *cause)
{
    const struct dh_frame *user = cause->last_used ? dh_user_frame(cause->last_used) : NULL;
    if (!user)
        return;
    cause->last_used = starting_at(arena, cause->last_used, user);
    const struct dh_frame *inlined =
        cause->how == DH_RETURNED && cause->obtained && cause->obtained->frames.count
            ? common_inlined_frame(cause->obtained, cause->last_used)
            : NULL;
    if (!inlined)
        return;
    cause->how = DH_LEFT_INLINED;
    cause->stack = starting_at(arena, cause->last_used, inlined);
}
