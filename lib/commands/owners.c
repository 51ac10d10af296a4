/* `owners`: the tree of roots and blocks, with the memory that each one keeps alive. */
#include "commands/arguments.h"
#include "commands/handlers.h"
#include "commands/retained_tree.h"
#include "output/stack_text.h"

enum { DEFAULT_DEPTH = 6, DEPTH_MAX = 64, SMALL_ENTRIES_SHOWN = 3 };

static void write_line(struct dh_text *out, const struct dh_retained_node *entry, int level)
{
    dh_printf(out, "%14" PRIu64 " %10" PRIu64 "  %*s", entry->retained.bytes, entry->retained.blocks,
              2 * level, "");
    dh_write_retained_node(out, entry);
    dh_put(out, "\n");
}

/* Entries smaller than `small` bytes are only shown if they are among the first few of their level. */
/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds it */
static void write_owned(struct dh_session *session, const struct dh_retained_node *owner, int level,
                        uint64_t small)
{
    struct dh_amount rest = {0, 0};
    size_t shown = 0;
    DH_EACH(entry, &owner->owns) {
        bool is_small = entry->retained.bytes < small;
        if (session->limit && (shown == session->limit || (is_small && shown >= SMALL_ENTRIES_SHOWN))) {
            dh_amount_add(&rest, entry->retained.blocks, entry->retained.bytes);
            continue;
        }
        write_line(&session->out, entry, level);
        if (!is_small || !session->limit)
            write_owned(session, entry, level + 1, small);
        shown++;
    }
    if (shown < owner->owns.count)
        dh_printf(&session->out,
                  "%14" PRIu64 " %10" PRIu64 "  %*s... %zu more left out; --limit 0 shows all\n", rest.bytes,
                  rest.blocks, 2 * level, "", owner->owns.count - shown);
}

/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds it */
static void write_owned_as_json(struct dh_session *session, struct dh_json *json, const char *key,
                                struct dh_retained_node owner)
{
    uint64_t left_out = dh_apply_limit(session, &owner.owns.count);
    dh_json_array(json, key);
    DH_EACH(entry, &owner.owns) {
        dh_json_object(json, NULL);
        dh_json_string(json, "name", entry->name);
        dh_json_string(json, "function", entry->function);
        dh_json_signed(json, "number", entry->first.address != 0, (int64_t)entry->first.meta.number);
        dh_json_string(json, "object", entry->first.object);
        dh_json_number(json, "blocks", entry->folded_blocks);
        dh_json_amount(json, "retained_", entry->retained);
        write_owned_as_json(session, json, "owns", *entry);
        dh_json_close(json);
    }
    dh_json_close(json);
    dh_json_number(json, "left_out", left_out);
}

void dh_command_owners(struct dh_session *session)
{
    struct dh_text *out = &session->out;
    uint64_t depth = DEFAULT_DEPTH;
    if (session->values[DH_OPT_DEPTH])
        dh_require(session, DH_OPT_DEPTH,
                   dh_parse_number(session->values[DH_OPT_DEPTH], &depth) && depth && depth <= DEPTH_MAX,
                   "1 to 64");
    uint64_t damaged = dh_warn_of_damage(session);
    struct dh_retained_node top = dh_build_retained_tree(session, (unsigned)depth);
    dh_finish_reading(session);
    if (session->json) {
        struct dh_json json = dh_session_begin_json(session);
        dh_json_number(&json, "damaged_headers", damaged);
        write_owned_as_json(session, &json, "owners", top);
        dh_json_finish(&json);
        return;
    }
    struct dh_amount total = session->operand ? top.owns.items[0].retained : top.retained;
    dh_printf(out, "%14s %10s  %s\n", "retained bytes", "blocks", "owner");
    write_owned(session, &top, 0, total.bytes / 100);
    dh_put(out, !session->operand                 ? "dbgheap: "
                : top.owns.items[0].first.address ? "dbgheap: freeing it would release "
                                                  : "dbgheap: it keeps alive ");
    dh_write_amount(out, total);
    dh_put(out, session->operand ? "\n" : " live\n");
}
