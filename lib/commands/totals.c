#include "commands/totals.h"

#include "inspect/frames.h"
#include "output/json.h"
#include "output/stack_text.h"

static void add(struct dh_arena *arena, dh_totals *totals, struct dh_map *places, uint64_t key,
                struct dh_total more)
{
    void **place = dh_map_at(arena, places, key);
    if (!*place) {
        DH_PUSH(arena, totals) = (struct dh_total){more.name, more.function, {0, 0}};
        *place = (void *)totals->count;
    }
    struct dh_amount *tally = &totals->items[(size_t)*place - 1].tally;
    *tally = (struct dh_amount){tally->blocks + more.tally.blocks, tally->bytes + more.tally.bytes};
}

dh_totals dh_total_by_type(struct dh_session *session)
{
    dh_totals totals = {0};
    struct dh_map places = {0};
    struct dh_block block;
    dh_warn_of_damage(session);
    DH_EACH_BLOCK(block, session->heap) {
        if (block.record.state != DH_LIVE || block.record.number <= session->since)
            continue;
        const char *name = dh_object_name(session->inference, &block);
        add(&session->arena, &totals, &places, (uintptr_t)name,
            (struct dh_total){name, NULL, {1, block.extent.size}});
    }
    return totals;
}

dh_totals dh_total_by_line(struct dh_session *session, const dh_leaks *groups)
{
    dh_totals totals = {0};
    struct dh_map places = {0};
    DH_EACH(group, groups) {
        const struct dh_frame *frame = dh_allocation_frame(group->first.allocated);
        struct dh_text place = {.arena = &session->arena, .in_full = session->out.in_full || session->json};
        struct dh_text function = place;
        if (frame)
            dh_write_frame_place(&place, frame);
        if (frame && frame->function)
            dh_write_frame_label(&function, frame);
        add(&session->arena, &totals, &places, frame ? dh_hash_string(0, place.data) >> 1 : 0,
            (struct dh_total){place.data, function.data, {group->blocks, group->bytes}});
    }
    return totals;
}

static uint64_t by_bytes(const void *total)
{
    return ~((const struct dh_total *)total)->tally.bytes;
}

static void write_total(struct dh_text *out, const struct dh_total *total, bool as_json)
{
    if (as_json) {
        dh_put(out, "{\"name\": ");
        dh_put_json(out, total->name);
        dh_printf(out, ", \"blocks\": %" PRIu64 ", \"bytes\": %" PRIu64 "}", total->tally.blocks,
                  total->tally.bytes);
        return;
    }
    dh_printf(out, "%14" PRIu64 " %10" PRIu64 "  ", total->tally.bytes, total->tally.blocks);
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
        all = (struct dh_amount){all.blocks + total->tally.blocks, all.bytes + total->tally.bytes};
    DH_SORT(&session->arena, &totals, by_bytes);
    uint64_t left_out = dh_apply_limit(session, &totals.count);
    if (session->json) {
        dh_json_begin(out, session->source.reader.pid);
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
