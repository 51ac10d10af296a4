#include "output/leak_text.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "output/stack_text.h"

enum { NUMBERS_SHOWN = 5, INDIRECT_SHOWN = 4, PEAK_STACKS_SHOWN = 5 };

static struct dh_amount total_of(const struct dh_block_group *leak)
{
    return (struct dh_amount){leak->blocks + leak->indirect_total.blocks,
                              leak->bytes + leak->indirect_total.bytes};
}

static uint64_t by_kind_then_total(const void *item)
{
    const struct dh_block_group *leak = item;
    return (uint64_t)leak->kind << 60 | (~total_of(leak).bytes & ((UINT64_C(1) << 60) - 1));
}

dh_block_groups dh_leak_entries(const struct dh_text *text, const dh_block_groups *leaks)
{
    dh_block_groups entries = {0};
    DH_EACH(leak, leaks)
        if (text->in_full || leak->attributed_blocks < leak->blocks)
            DH_PUSH(text->arena, &entries) = *leak;
    DH_SORT(text->arena, &entries, by_kind_then_total);
    return entries;
}

const char *dh_leak_kind_phrase(enum dh_leak_kind kind)
{
    static const char *const phrases[] = {" lost", " lost only through a lost block", " still reachable",
                                          " live"};
    return phrases[kind];
}

void dh_write_leak_headline(struct dh_text *text, const struct dh_block_group *leak)
{
    dh_write_amount(text, total_of(leak));
    dh_printf(text, "%s%s", dh_leak_kind_phrase(leak->kind), leak->cycle_length ? " in a cycle" : "");
    if (leak->indirect_total.blocks) {
        dh_put(text, ", through ");
        dh_write_amount(text, (struct dh_amount){leak->blocks, leak->bytes});
    }
    dh_put(text, ":");
    for (size_t i = 0; i < leak->numbers.count && i < NUMBERS_SHOWN; i++)
        dh_printf(text, " {%" PRIu64 "}", leak->numbers.items[i]);
    dh_put(text, leak->blocks > NUMBERS_SHOWN ? " ..." : "");
}

static void write_content(struct dh_text *text, const struct dh_block_group *leak, const char *before)
{
    if (leak->first.object) {
        dh_put(text, before);
        dh_put_escaped(text, leak->first.object);
    }
    if (leak->preview) {
        dh_put(text, leak->first.object ? " " : before);
        dh_put_quoted(text, leak->preview);
    }
}

static void write_cycle(struct dh_text *text, const struct dh_block_group *leak)
{
    dh_put(text, leak->cycle_length == 1 ? "  the cycle is a block that points to itself\n"
                                         : "  the cycle, in which each block points to the next\n");
    DH_EACH(member, &leak->cycle) {
        dh_printf(text, "    {%" PRIu64 "} ", (uint64_t)member->meta.number);
        dh_put_escaped(text, member->object ? member->object : "");
        dh_put(text, member->object ? " from " : "from ");
        dh_write_allocation_site(text, member);
        dh_put(text, "\n");
    }
    if (leak->cycle_length > leak->cycle.count)
        dh_printf(text, "    ... and %" PRIu64 " more\n", leak->cycle_length - leak->cycle.count);
}

static uint64_t by_bytes(const void *leak)
{
    return ~((const struct dh_block_group *)leak)->bytes;
}

/* Merges the indirect leaks by allocation site and type, since many stacks often lead to the same line. */
static dh_block_groups merge_by_line(struct dh_arena *arena, const struct dh_block_group *leak)
{
    dh_block_groups merged = {0};
    struct dh_map indexes = {0};
    DH_EACH(group, &leak->indirect) {
        const struct dh_frame *frame = dh_allocation_frame(group->first.allocated);
        uint64_t key = dh_hash_string(frame ? frame->location.address : 0,
                                      group->first.object ? group->first.object : "");
        void **index = dh_map_at(arena, &indexes, key >> 1);
        if (*index) {
            merged.items[(size_t)*index - 1].blocks += group->blocks;
            merged.items[(size_t)*index - 1].bytes += group->bytes;
        } else {
            DH_PUSH(arena, &merged) = *group;
            *index = (void *)merged.count;
        }
    }
    DH_SORT(arena, &merged, by_bytes);
    return merged;
}

static void write_indirect(struct dh_text *text, const struct dh_block_group *leak)
{
    struct dh_amount rest = leak->indirect_total;
    dh_block_groups indirect = merge_by_line(text->arena, leak);
    size_t shown = text->in_full || indirect.count <= INDIRECT_SHOWN + 1 ? indirect.count : INDIRECT_SHOWN;
    dh_put(text, leak->blocks > 1 ? "  they hold\n" : "  it holds\n");
    for (const struct dh_block_group *group = indirect.items; group && group < indirect.items + shown;
         group++) {
        dh_put(text, "    ");
        dh_write_amount(text, (struct dh_amount){group->blocks, group->bytes});
        dh_put(text, " from ");
        dh_write_allocation_site(text, &group->first);
        write_content(text, group, ": ");
        dh_put(text, "\n");
        rest = (struct dh_amount){rest.blocks - group->blocks, rest.bytes - group->bytes};
    }
    if (!rest.blocks)
        return;
    dh_put(text, "    ");
    dh_write_amount(text, rest);
    dh_printf(text, " from %zu other lines; --full-stacks shows them\n", indirect.count - shown);
}

static void write_holder(struct dh_text *text, const struct dh_leak_cause *cause)
{
    dh_put(text, "was last held by ");
    dh_put(text, cause->holder             ? cause->holder
                 : cause->holder_allocated ? "a block"
                                           : "a place with no name");
    if (cause->holder_allocated) {
        dh_put(text, " (from ");
        dh_write_allocation_site(text, &(struct dh_block_info){.allocated = cause->holder_allocated});
        dh_put(text, ")");
    }
}

static void write_cause(struct dh_text *text, const struct dh_leak_cause *cause)
{
    /* Without a stack, and with one. */
    static const char *const endings[][2] = {
        [DH_OVERWRITTEN] = {", which was overwritten; the store was not caught",
                            ", which was overwritten in"},
        [DH_REMOVED] = {", a vector from which it was removed", ", a vector from which it was removed in"},
        [DH_HOLDER_FREED] = {", which was freed", ", which was freed in"},
        [DH_THREAD_ENDED] = {", which ended with its thread",
                             ", which ended with its thread at the return of"},
        [DH_STILL_HELD] = {", which still points to it, but is lost too"},
        [DH_RETURNED] = {"", "was last in local variables, and was lost by the return of"},
        [DH_LEFT_INLINED] = {"",
                             "was last in local variables, and was lost by the end of this inlined function"},
        [DH_UNWOUND] = {"", "was last in local variables, and was lost when an exception or a longjmp left"},
        [DH_CAUSE_UNKNOWN] = {"could not be followed to its loss"},
    };
    if (cause->last_used) {
        dh_printf(text, "  {%" PRIu64 "} was last used in\n", cause->number);
        dh_write_stack(text, cause->last_used);
    }
    dh_printf(text, "  {%" PRIu64 "} ", cause->number);
    if (cause->how < DH_RETURNED)
        write_holder(text, cause);
    dh_printf(text, "%s\n", endings[cause->how][cause->stack != NULL]);
    if (cause->stack)
        dh_write_stack(text, cause->stack);
}

void dh_write_leak_details(struct dh_text *text, const struct dh_block_group *leak)
{
    write_content(text, leak, leak->blocks > 1 ? "  the first is " : "  it is ");
    dh_put(text, leak->first.object || leak->preview ? "\n" : "");
    dh_write_block_history(text, &leak->first, 0);
    if (leak->cause)
        write_cause(text, leak->cause);
    if (leak->cycle_length)
        write_cycle(text, leak);
    if (leak->indirect.count)
        write_indirect(text, leak);
}

/* With threads, allocation numbers differ between runs, so this breaks on the source line and size
 * instead. */
static void write_break_command(struct dh_text *text, const struct dh_block_group *leak,
                                const struct dh_hints *hints)
{
    const struct dh_frame *frame = dh_allocation_frame(leak->first.allocated);
    if (!hints->has_threads || !frame) {
        dh_printf(text, "dbgheap break %" PRIu64, leak->numbers.items[0]);
        return;
    }
    struct dh_text position = {.arena = text->arena};
    dh_write_frame_position(&position, frame);
    dh_put(text, "dbgheap break --site ");
    dh_put_shell_word(text, dh_base_name(position.data));
    dh_printf(text, " --size %" PRIu64, leak->first.size);
}

static void write_next_steps(struct dh_text *text, const struct dh_block_group *leak,
                             const struct dh_hints *hints)
{
    struct dh_text command = {.arena = text->arena};
    write_break_command(&command, leak, hints);
    if (hints->in_debugger) {
        dh_printf(text, "  to stop there:  %s, then run again\n", command.data);
        return;
    }
    dh_put(text, "  to stop there:  dbgheap gdb -ex ");
    dh_put_shell_word(text, command.data);
    dh_printf(text, " -ex run --args %s\n", dh_hint_command(hints));
    if (!hints->is_blaming)
        dh_printf(text, "  to find where it was lost:  dbgheap blame %s\n", dh_hint_command(hints));
}

void dh_write_leaks(struct dh_text *text, const dh_block_groups *leaks, const struct dh_hints *hints,
                    size_t limit, const char *option)
{
    dh_block_groups entries = dh_leak_entries(text, leaks);
    size_t shown = limit ? dh_min(limit, entries.count) : entries.count;
    struct dh_amount rest = {0, 0};
    DH_EACH(leak, &entries) {
        if (leak >= entries.items + shown) {
            dh_amount_add(&rest, total_of(leak).blocks, total_of(leak).bytes);
            continue;
        }
        dh_begin_headline(text, leak->kind <= DH_INDIRECT ? DH_COLOR_ERROR : DH_COLOR_GOOD);
        dh_write_leak_headline(text, leak);
        dh_end_headline(text);
        dh_write_leak_details(text, leak);
        if (leak == entries.items && leak->kind == DH_LOST && !hints->is_sweeping)
            write_next_steps(text, leak, hints);
    }
    if (!rest.blocks)
        return;
    dh_printf(text, "... and %zu more left out, with ", entries.count - shown);
    dh_write_amount(text, rest);
    dh_printf(text, "; %s shows all\n", option);
}

void dh_write_peak(struct dh_text *text, const struct dh_peak *peak, const struct dh_hints *hints)
{
    dh_begin_headline(text, DH_COLOR_NAME);
    dh_printf(text, "the heap's peak was %" PRIu64 " bytes, which these stacks held:", peak->bytes);
    dh_end_headline(text);
    dh_write_leaks(text, &peak->top, hints, text->in_full ? 0 : PEAK_STACKS_SHOWN, "--full-stacks");
}
