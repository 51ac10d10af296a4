/* `top`: live bytes by allocation stack, by source line or by type. */
#include "base/output_file.h"
#include "commands/arguments.h"
#include "commands/handlers.h"
#include "commands/retained_tree.h"
#include "commands/summaries.h"
#include "inspect/frames.h"
#include "inspect/groups.h"
#include "output/leak_text.h"
#include "output/pprof.h"
#include "output/stack_text.h"

enum { BY_STACK, BY_LINE, BY_TYPE };
enum {
    PAGE_TYPES = 12,
    PAGE_TYPES_FOLDED = 500,
    PAGE_OWNERS_PER_LEVEL = 12,
    PAGE_OWNER_DEPTH = 6,
    PAGE_OWNER_RESOLUTION = 1000
};

struct total {
    const char *name; /* NULL if unknown */
    const char *function;
    struct dh_amount amount;
};

struct totals {
    DH_ARRAY(struct total) list;
    struct dh_map indexes; /* into the list, plus one */
};

static void add(struct dh_arena *arena, struct totals *totals, uint64_t key, struct total more)
{
    void **index = dh_map_at(arena, &totals->indexes, key);
    if (!*index) {
        DH_PUSH(arena, &totals->list) = (struct total){more.name, more.function, {0, 0}};
        *index = (void *)totals->list.count;
    }
    dh_amount_add(&totals->list.items[(size_t)*index - 1].amount, more.amount.blocks, more.amount.bytes);
}

static void add_by_type(struct dh_session *session, struct totals *totals)
{
    struct dh_block block;
    dh_warn_of_damage(session);
    DH_EACH_BLOCK(block, session->heap) {
        if (block.meta.state != DH_LIVE || block.meta.number <= session->since)
            continue;
        const char *name = dh_block_type_name(session->inference, &block);
        add(&session->arena, totals, (uintptr_t)name, (struct total){name, NULL, {1, block.extent.size}});
    }
}

static void add_by_line(struct dh_session *session, struct totals *totals, const dh_block_groups *groups)
{
    DH_EACH(group, groups) {
        const struct dh_frame *frame = dh_allocation_frame(group->first.allocated);
        struct dh_text line = {.arena = &session->arena, .in_full = session->out.in_full || session->json};
        struct dh_text function = line;
        if (frame)
            dh_write_frame_position(&line, frame);
        if (frame && frame->function)
            dh_write_frame_label(&function, frame);
        add(&session->arena, totals, frame ? dh_hash_string(0, line.data) >> 1 : 0,
            (struct total){line.data, function.data, {group->blocks, group->bytes}});
    }
}

static uint64_t by_bytes(const void *total)
{
    return ~((const struct total *)total)->amount.bytes;
}

static void write_totals(struct dh_text *out, const struct totals *totals, const char *title,
                         uint64_t left_out)
{
    dh_printf(out, "%14s %10s  %s\n", "bytes", "blocks", title);
    DH_EACH(total, &totals->list) {
        dh_printf(out, "%14" PRIu64 " %10" PRIu64 "  ", total->amount.bytes, total->amount.blocks);
        dh_put_escaped(out, total->name ? total->name : "(unknown)");
        dh_put(out, total->function ? "  " : "");
        dh_put_escaped(out, total->function ? total->function : "");
        dh_put(out, "\n");
    }
    dh_write_left_out(out, left_out);
}

static void write_totals_as_json(struct dh_json *json, const struct totals *totals)
{
    dh_json_array(json, "top");
    DH_EACH(total, &totals->list) {
        dh_json_object(json, NULL);
        dh_json_string(json, "name", total->name);
        dh_json_amount(json, "", total->amount);
        dh_json_close(json);
    }
    dh_json_close(json);
}

/* "outermost;...;innermost BYTES" */
static void write_folded(struct dh_text *out, const struct dh_block_group *group)
{
    const struct dh_stack_trace *trace = group->first.allocated;
    dh_put(out, trace->frames.count ? "" : "unknown");
    for (size_t depth = trace->frames.count; depth--;) {
        size_t start = out->length;
        dh_write_frame_label(out, &trace->frames.items[depth]);
        for (char *at = out->data + dh_min(start, out->length); (at = strchr(at, ';'));)
            *at = ',';
        dh_put(out, depth ? ";" : "");
    }
    dh_printf(out, " %" PRIu64 "\n", group->bytes);
}

/* Lists `totals`, or the groups if that is NULL. */
static void write_top(struct dh_session *session, const dh_block_groups *groups, struct totals *totals)
{
    struct dh_text *out = &session->out;
    struct dh_amount live = {0, 0};
    DH_EACH(group, groups)
        dh_amount_add(&live, group->blocks, group->bytes);
    dh_block_groups shown = *groups;
    uint64_t left_out = dh_apply_limit(session, totals ? &totals->list.count : &shown.count);
    if (session->json) {
        struct dh_json json = dh_session_begin_json(session);
        if (totals)
            write_totals_as_json(&json, totals);
        else
            dh_json_groups(&json, "top", &shown);
        dh_json_number(&json, "left_out", left_out);
        dh_json_amount(&json, "live_", live);
        dh_json_finish(&json);
    } else if (session->values[DH_OPT_FOLDED]) {
        out->in_full = true;
        DH_EACH(group, &shown)
            write_folded(out, group);
    } else {
        if (totals)
            write_totals(out, totals, session->values[DH_OPT_BY], left_out);
        else
            dh_write_leaks(out, groups, &session->hints, session->limit, "--limit 0");
        dh_put(out, "dbgheap: ");
        dh_write_amount(out, live);
        dh_put(out, " live\n");
    }
}

static void add_rest(struct dh_arena *arena, dh_page_rows *rows, size_t count, struct dh_amount rest,
                     unsigned depth)
{
    if (count)
        DH_PUSH(arena, rows) =
            (struct dh_page_row){dh_sprintf(arena, "... and %zu more", count), rest, depth};
}

static dh_page_rows rows_of_types(struct dh_arena *arena, const struct totals *types)
{
    dh_page_rows rows = {0};
    struct dh_amount rest = {0, 0};
    for (size_t i = PAGE_TYPES; i < types->list.count; i++)
        dh_amount_add(&rest, types->list.items[i].amount.blocks, types->list.items[i].amount.bytes);
    for (size_t i = 0; i < dh_min(types->list.count, PAGE_TYPES_FOLDED); i++) {
        const struct total *type = &types->list.items[i];
        if (i == PAGE_TYPES)
            add_rest(arena, &rows, types->list.count - i, rest, 0);
        DH_PUSH(arena, &rows) =
            (struct dh_page_row){type->name ? type->name : "(unknown)", type->amount, i >= PAGE_TYPES};
    }
    return rows;
}

/* What is smaller than `small` bytes is not unfolded. */
/* NOLINTNEXTLINE(misc-no-recursion): PAGE_OWNER_DEPTH bounds it */
static void add_owner_rows(struct dh_session *session, dh_page_rows *rows,
                           const struct dh_retained_node *owner, unsigned depth, uint64_t small)
{
    size_t shown = dh_min(owner->owns.count, PAGE_OWNERS_PER_LEVEL);
    struct dh_amount rest = {0, 0};
    DH_EACH(entry, &owner->owns) {
        if (entry >= owner->owns.items + shown) {
            dh_amount_add(&rest, entry->retained.blocks, entry->retained.bytes);
            continue;
        }
        struct dh_text name = {.arena = &session->arena, .in_full = session->out.in_full};
        dh_write_retained_node(&name, entry);
        DH_PUSH(&session->arena, rows) = (struct dh_page_row){name.data, entry->retained, depth};
        if (entry->retained.bytes >= small)
            add_owner_rows(session, rows, entry, depth + 1, small);
    }
    add_rest(&session->arena, rows, owner->owns.count - shown, rest, depth);
}

static void write_page(struct dh_session *session, const struct dh_report *report, const struct totals *types,
                       const struct dh_retained_node *top)
{
    dh_page_rows owners = {0};
    add_owner_rows(session, &owners, top, 0, top->retained.bytes / PAGE_OWNER_RESOLUTION);
    dh_write_html_report(session, report, rows_of_types(&session->arena, types), owners);
}

static void write_profile(struct dh_session *session, const dh_block_groups *groups)
{
    struct dh_text profile = {.arena = &session->arena, .in_full = session->out.in_full};
    dh_pprof_profile(&profile, groups);
    dh_save_output(session->values[DH_OPT_PPROF], 0, &profile, session->inputs.items);
}

void dh_command_top(struct dh_session *session)
{
    struct dh_report page = {.pid = session->target.reader.pid};
    struct totals types = {0};
    struct totals lines = {0};
    uint64_t by = BY_STACK;
    if (session->values[DH_OPT_BY])
        dh_require(session, DH_OPT_BY, dh_parse_choice(session->values[DH_OPT_BY], "stack|line|type", &by),
                   "stack, line or type");
    if (by != BY_STACK && session->values[DH_OPT_FOLDED])
        dh_fail(&session->arena, "--folded prints stacks, so it does not go with --by line or --by type");
    page.live = dh_group_live_blocks(session->heap, session->traces, session->since);
    if (by == BY_STACK && !session->values[DH_OPT_FOLDED] && !session->values[DH_OPT_COMPACT])
        dh_infer_group_types(session, &page.live);
    bool has_page = session->values[DH_OPT_HTML] != NULL;
    struct dh_retained_node owners = {0};
    if (by == BY_TYPE || has_page)
        add_by_type(session, &types);
    if (has_page)
        owners = dh_build_retained_tree(session, PAGE_OWNER_DEPTH);
    dh_complete_html_report(session, &page);
    dh_finish_reading(session);
    if (by == BY_LINE)
        add_by_line(session, &lines, &page.live);
    DH_SORT(&session->arena, &types.list, by_bytes);
    DH_SORT(&session->arena, &lines.list, by_bytes);
    if (has_page)
        write_page(session, &page, &types, &owners);
    if (session->values[DH_OPT_PPROF])
        write_profile(session, &page.live);
    write_top(session, &page.live, by == BY_STACK ? NULL : by == BY_TYPE ? &types : &lines);
}
