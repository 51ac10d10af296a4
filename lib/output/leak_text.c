#include "output/leak_text.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "output/stack_text.h"

enum { NUMBERS_SHOWN = 5, HOLDINGS_SHOWN = 4, PEAK_STACKS_SHOWN = 5 };

static struct dh_amount total_of(const struct dh_leak *leak)
{
    return (struct dh_amount){leak->blocks + leak->held.blocks, leak->bytes + leak->held.bytes};
}

static uint64_t by_kind_then_total(const void *item)
{
    const struct dh_leak *leak = item;
    return (uint64_t)leak->kind << 60 | (~total_of(leak).bytes & ((UINT64_C(1) << 60) - 1));
}

dh_leaks dh_leak_entries(const struct dh_text *text, const dh_leaks *leaks)
{
    dh_leaks entries = {0};
    DH_EACH(leak, leaks)
        if (text->in_full || leak->listed_blocks < leak->blocks)
            DH_PUSH(text->arena, &entries) = *leak;
    DH_SORT(text->arena, &entries, by_kind_then_total);
    return entries;
}

void dh_write_leak_headline(struct dh_text *text, const struct dh_leak *leak)
{
    static const char *const kinds[] = {" lost", " lost only through a lost block", " still reachable",
                                        " live"};
    dh_write_amount(text, total_of(leak));
    dh_printf(text, "%s%s", kinds[leak->kind], leak->cycle_length ? " in a cycle" : "");
    if (leak->held.blocks) {
        dh_put(text, ", through ");
        dh_write_amount(text, (struct dh_amount){leak->blocks, leak->bytes});
    }
    dh_put(text, ":");
    for (size_t i = 0; i < leak->numbers.count && i < NUMBERS_SHOWN; i++)
        dh_printf(text, " {%" PRIu64 "}", leak->numbers.items[i]);
    dh_put(text, leak->blocks > NUMBERS_SHOWN ? " ..." : "");
}

static void write_content(struct dh_text *text, const struct dh_leak *leak, const char *before)
{
    if (leak->first.object) {
        dh_put(text, before);
        dh_put_escaped(text, leak->first.object);
    }
    if (leak->preview) {
        dh_put(text, leak->first.object ? " " : before);
        dh_put_json(text, leak->preview);
    }
}

static void write_cycle(struct dh_text *text, const struct dh_leak *leak)
{
    dh_put(text, leak->cycle_length == 1 ? "  the cycle is a block that points to itself\n"
                                         : "  the cycle, in which each block points to the next\n");
    DH_EACH(member, &leak->cycle) {
        dh_printf(text, "    {%" PRIu64 "} ", (uint64_t)member->record.number);
        dh_put_escaped(text, member->object ? member->object : "");
        dh_put(text, member->object ? " from " : "from ");
        dh_write_block_origin(text, member);
        dh_put(text, "\n");
    }
    if (leak->cycle_length > leak->cycle.count)
        dh_printf(text, "    ... and %" PRIu64 " more\n", leak->cycle_length - leak->cycle.count);
}

static uint64_t by_bytes(const void *leak)
{
    return ~((const struct dh_leak *)leak)->bytes;
}

/* One line of the user's is often reached by many stacks. */
static dh_leaks merge_by_line(struct dh_arena *arena, const struct dh_leak *leak)
{
    dh_leaks merged = {0};
    struct dh_map places = {0};
    DH_EACH(held, &leak->indirect) {
        const struct dh_frame *frame = dh_allocation_frame(held->first.allocated);
        uint64_t key =
            dh_hash_string(frame ? frame->location.address : 0, held->first.object ? held->first.object : "");
        void **place = dh_map_at(arena, &places, key >> 1);
        if (*place) {
            merged.items[(size_t)*place - 1].blocks += held->blocks;
            merged.items[(size_t)*place - 1].bytes += held->bytes;
        } else {
            DH_PUSH(arena, &merged) = *held;
            *place = (void *)merged.count;
        }
    }
    DH_SORT(arena, &merged, by_bytes);
    return merged;
}

static void write_holdings(struct dh_text *text, const struct dh_leak *leak)
{
    struct dh_amount rest = leak->held;
    dh_leaks indirect = merge_by_line(text->arena, leak);
    size_t shown = text->in_full || indirect.count <= HOLDINGS_SHOWN + 1 ? indirect.count : HOLDINGS_SHOWN;
    dh_put(text, leak->blocks > 1 ? "  they hold\n" : "  it holds\n");
    for (const struct dh_leak *held = indirect.items; held && held < indirect.items + shown; held++) {
        dh_put(text, "    ");
        dh_write_amount(text, (struct dh_amount){held->blocks, held->bytes});
        dh_put(text, " from ");
        dh_write_block_origin(text, &held->first);
        write_content(text, held, ": ");
        dh_put(text, "\n");
        rest = (struct dh_amount){rest.blocks - held->blocks, rest.bytes - held->bytes};
    }
    if (!rest.blocks)
        return;
    dh_put(text, "    ");
    dh_write_amount(text, rest);
    dh_printf(text, " from %zu other lines; --full-stacks shows them\n", indirect.count - shown);
}

static void write_drop(struct dh_text *text, const struct dh_leak_cause *drop)
{
    static const char *const endings[][2] = {
        [DH_OVERWRITTEN] = {"which was overwritten; the store was not caught", "which was overwritten in"},
        [DH_HOLDER_FREED] = {"which was freed", "which was freed in"},
        [DH_STILL_HELD] = {"which still points to it, but is lost too"},
    };
    dh_printf(text, "  {%" PRIu64 "} ", drop->number);
    if (drop->how == DH_RETURNED) {
        dh_put(text, "was only ever in local variables, and was lost by the return of\n");
    } else if (drop->how == DH_CAUSE_UNKNOWN) {
        dh_put(text, "could not be followed to its loss: no global or block was seen to hold it last, and no "
                     "plain return lost it\n");
    } else {
        dh_put(text, "was last held by ");
        dh_put(text, drop->holder ? drop->holder : "a place with no name");
        if (drop->holder_allocated) {
            dh_put(text, " (from ");
            dh_write_block_origin(text, &(struct dh_block_info){.allocated = drop->holder_allocated});
            dh_put(text, ")");
        }
        dh_printf(text, ", %s\n", endings[drop->how][drop->stack != NULL]);
    }
    if (drop->stack)
        dh_write_stack(text, drop->stack);
}

void dh_write_leak_details(struct dh_text *text, const struct dh_leak *leak)
{
    write_content(text, leak, leak->blocks > 1 ? "  the first is " : "  it is ");
    dh_put(text, leak->first.object || leak->preview ? "\n" : "");
    dh_write_block_history(text, &leak->first, 0);
    if (leak->drop)
        write_drop(text, leak->drop);
    if (leak->cycle_length)
        write_cycle(text, leak);
    if (leak->indirect.count)
        write_holdings(text, leak);
}

/* Where threads interleave, a number does not come back to the same allocation, but a line and a size do. */
static void write_break_command(struct dh_text *text, const struct dh_leak *leak,
                                const struct dh_hints *hints)
{
    const struct dh_frame *frame = dh_allocation_frame(leak->first.allocated);
    if (!hints->has_threads || !frame) {
        dh_printf(text, "dbgheap break %" PRIu64, leak->numbers.items[0]);
        return;
    }
    struct dh_text place = {.arena = text->arena};
    dh_write_frame_place(&place, frame);
    dh_put(text, "dbgheap break --site ");
    dh_put_shell_word(text, dh_base_name(place.data));
    dh_printf(text, " --size %" PRIu64, leak->first.size);
}

static void write_next_steps(struct dh_text *text, const struct dh_leak *leak, const struct dh_hints *hints)
{
    struct dh_text command = {.arena = text->arena};
    write_break_command(&command, leak, hints);
    if (hints->in_debugger) {
        dh_printf(text, "  to stop there:  %s, then run again\n", command.data);
        return;
    }
    dh_put(text, "  to stop there:  dbgheap gdb -ex ");
    dh_put_shell_word(text, command.data);
    dh_printf(text, " -ex run --args %s\n", dh_advised_command(hints));
    if (!hints->is_blaming)
        dh_printf(text, "  to find where it was lost:  dbgheap blame %s\n", dh_advised_command(hints));
}

void dh_write_leaks(struct dh_text *text, const dh_leaks *leaks, const struct dh_hints *hints, size_t limit,
                    const char *remedy)
{
    dh_leaks entries = dh_leak_entries(text, leaks);
    size_t shown = limit ? dh_min(limit, entries.count) : entries.count;
    struct dh_amount rest = {0, 0};
    DH_EACH(leak, &entries) {
        if (leak >= entries.items + shown) {
            rest = (struct dh_amount){rest.blocks + total_of(leak).blocks, rest.bytes + total_of(leak).bytes};
            continue;
        }
        dh_begin_headline(text, leak->kind <= DH_INDIRECT ? DH_COLOR_ERROR : DH_COLOR_GOOD);
        dh_write_leak_headline(text, leak);
        dh_end_headline(text);
        dh_write_leak_details(text, leak);
        if (leak == entries.items && leak->kind == DH_LOST)
            write_next_steps(text, leak, hints);
    }
    if (!rest.blocks)
        return;
    dh_printf(text, "... and %zu more left out, with ", entries.count - shown);
    dh_write_amount(text, rest);
    dh_printf(text, "; %s shows all\n", remedy);
}

void dh_write_peak(struct dh_text *text, const struct dh_peak *peak, const struct dh_hints *hints)
{
    dh_begin_headline(text, DH_NAME);
    dh_printf(text, "the heap's peak was %" PRIu64 " bytes, which these stacks held:", peak->bytes);
    dh_end_headline(text);
    dh_write_leaks(text, &peak->top, hints, text->in_full ? 0 : PEAK_STACKS_SHOWN, "--full-stacks");
}
