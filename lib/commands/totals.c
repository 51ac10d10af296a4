#include "commands/totals.h"

#include "inspect/frames.h"
#include "output/json.h"
#include "output/stack_text.h"

static void add(struct dh_arena *arena, dh_totals *totals, struct dh_map *indexes, uint64_t key,
                struct dh_total more)
{
    void **location = dh_map_at(arena, indexes, key);
    if (!*location) {
        DH_PUSH(arena, totals) = (struct dh_total){more.name, more.function, {0, 0}};
        *location = (void *)totals->count;
    }
    struct dh_amount *amount = &totals->items[(size_t)*location - 1].amount;
    *amount = (struct dh_amount){amount->blocks + more.amount.blocks, amount->bytes + more.amount.bytes};
}

dh_totals dh_total_by_type(struct dh_session *session)
{
    dh_totals totals = {0};
    struct dh_map indexes = {0};
    struct dh_block block;
    dh_warn_of_damage(session);
    DH_EACH_BLOCK(block, session->heap) {
        if (block.meta.state != DH_LIVE || block.meta.number <= session->since)
            continue;
        const char *name = dh_block_type_name(session->inference, &block);
        add(&session->arena, &totals, &indexes, (uintptr_t)name,
            (struct dh_total){name, NULL, {1, block.extent.size}});
    }
    return totals;
}

dh_totals dh_total_by_line(struct dh_session *session, const dh_block_groups *groups)
{
    dh_totals totals = {0};
    struct dh_map indexes = {0};
    DH_EACH(group, groups) {
        const struct dh_frame *frame = dh_allocation_frame(group->first.allocated);
        struct dh_text location = {.arena = &session->arena,
                                   .in_full = session->out.in_full || session->json};
        struct dh_text function = location;
        if (frame)
            dh_write_frame_position(&location, frame);
        if (frame && frame->function)
            dh_write_frame_label(&function, frame);
        add(&session->arena, &totals, &indexes, frame ? dh_hash_string(0, location.data) >> 1 : 0,
            (struct dh_total){location.data, function.data, {group->blocks, group->bytes}});
    }
    return totals;
}

static uint64_t by_bytes(const void *total)
{
    return ~((const struct dh_total *)total)->amount.bytes;
}

static void write_total(struct dh_text *out, const struct dh_total *total, bool as_json)
{
    if (as_json) {
        dh_put(out, "{\"name\": ");
        dh_put_json(out, total->name);
        dh_printf(out, ", \"blocks\": %" PRIu64 ", \"bytes\": %" PRIu64 "}", total->amount.blocks,
                  total->amount.bytes);
        return;
    }
    dh_printf(out, "%14" PRIu64 " %10" PRIu64 "  ", total->amount.bytes, total->amount.blocks);
    dh_put_escaped(out, total->name ? total->name : "(unknown)");
    dh_put(out, total->function ? "  " : "");
    dh_put_escaped(out, total->function ? total->function : "");
    dh_put(out, "\n");
}

void dh_write_top_totals(struct dh_session *session, dh_totals totals)
{
    struct dh_text *out = &session->out;
    struct dh_amount all = {0, 0};
    DH_EACH(total, &totals)
        all = (struct dh_amount){all.blocks + total->amount.blocks, all.bytes + total->amount.bytes};
    DH_SORT(&session->arena, &totals, by_bytes);
    uint64_t left_out = dh_apply_limit(session, &totals.count);
    if (session->json) {
        dh_json_begin(out, session->target.reader.pid);
        dh_put(out, ", \"top\": [");
    } else {
        dh_printf(out, "%14s %10s  %s\n", "bytes", "blocks", session->values[DH_OPT_BY]);
    }
    DH_EACH(total, &totals) {
        if (session->json)
            dh_json_separate(out, total, totals.items);
        write_total(out, total, session->json);
    }
    dh_put(out, session->json ? "]" : "");
    if (!session->json)
        dh_write_left_out(out, left_out);
    dh_end_top(session, all, left_out);
}

void dh_end_top(struct dh_session *session, struct dh_amount all, uint64_t left_out)
{
    struct dh_text *out = &session->out;
    if (session->json) {
        dh_printf(out, ", \"left_out\": %" PRIu64 ", \"live_blocks\": %" PRIu64 ", \"live_bytes\": %" PRIu64,
                  left_out, all.blocks, all.bytes);
        dh_json_end(out);
        return;
    }
    dh_put(out, "dbgheap: ");
    dh_write_amount(out, all);
    dh_put(out, " live\n");
}
