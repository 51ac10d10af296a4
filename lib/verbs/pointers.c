#include "verbs/pointers.h"

#include "base/strings.h"
#include "inspect/referrers.h"
#include "readers/places.h"
#include "report/json.h"
#include "verbs/arguments.h"
#include "verbs/blocks.h"

struct link {
    struct dh_holder holder;
    struct dh_named_place from;
    struct dh_block_facts to;
};

struct answer {
    struct dh_block_facts block;
    DH_ARRAY(struct link) links;
    uint64_t left_out;
};

static struct answer find_answer(struct dh_session *session, bool as_chain)
{
    struct dh_heap *heap = session->heap;
    struct dh_block block = dh_operand_block(session);
    struct dh_roots *roots = dh_roots_find(heap);
    dh_referrers found =
        as_chain ? dh_find_chain(heap, roots, &block) : dh_find_referrers(heap, roots, &block);
    struct answer answer = {.block = dh_describe_block(heap, session->traces, &block)};
    answer.left_out = dh_apply_limit(session, &found.count);
    DH_EACH(referrer, &found) {
        struct link link = {referrer->holder, dh_name_place(&session->source, heap, roots, &referrer->holder),
                            dh_describe_block(heap, session->traces, &referrer->to)};
        DH_PUSH(&session->arena, &answer.links) = link;
    }
    dh_finish_reading(session);
    return answer;
}

static void write_variable(struct dh_text *out, const char *name, uint64_t offset)
{
    dh_paint(out, DH_NAME);
    dh_put_visible(out, name);
    dh_paint(out, DH_PLAIN);
    dh_printf(out, "+%" PRIu64, offset);
}

static void write_stack_place(struct dh_text *out, const struct dh_named_place *place)
{
    dh_printf(out, "the stack of thread %" PRIu64, place->thread);
    if (place->frame_index < 0)
        return;
    dh_printf(out, ", frame #%d, ", place->frame_index);
    dh_write_frame_label(out, &place->frame);
    if (place->frame.function && place->frame.file) {
        dh_put(out, " ");
        dh_write_frame_place(out, &place->frame);
    }
}

static void write_place(struct dh_text *out, const struct dh_named_place *place, uint64_t address)
{
    switch (place->kind) {
    case DH_IN_GLOBAL:
        dh_put(out, place->name ? "global " : "a global at ");
        write_variable(out, place->name ? place->name : dh_base_name(place->path), place->offset);
        break;
    case DH_IN_STACK:
        write_stack_place(out, place);
        break;
    case DH_IN_REGISTER:
        dh_printf(out, "register %s of thread %" PRIu64, place->name, place->thread);
        break;
    case DH_IN_THREAD_LOCAL:
        dh_put(out, "thread-local ");
        if (place->name)
            write_variable(out, place->name, place->offset);
        dh_printf(out, "%s of thread %" PRIu64, place->name ? "" : "storage", place->thread);
        break;
    case DH_IN_MAPPING:
        dh_printf(out, "0x%" PRIx64 " in the mapping ", address);
        write_variable(out, place->path ? place->path : "[anonymous]", place->offset);
        break;
    default:
        dh_printf(out, "block {%" PRIu64 "}+%" PRIu64, (uint64_t)place->block.record.number, place->offset);
    }
}

static void write_links(struct dh_text *out, const struct answer *answer, bool with_origins)
{
    DH_EACH(link, &answer->links) {
        dh_put(out, "  ");
        write_place(out, &link->from, link->holder.address);
        dh_printf(out, " -> {%" PRIu64 "}", (uint64_t)link->to.record.number);
        if (link->holder.value != link->to.address)
            dh_printf(out, "+%" PRIu64, link->holder.value - link->to.address);
        if (with_origins) {
            dh_printf(out, "  (%" PRIu64 " bytes, ", link->to.size);
            dh_write_block_origin(out, &link->to);
            dh_put(out, ")");
        }
        dh_put(out, "\n");
    }
    dh_write_left_out(out, answer->left_out);
}

static void write_link_as_json(struct dh_text *out, const struct link *link)
{
    static const char *const kinds[] = {"global", "stack", "register", "thread-local", "mapping", "block"};
    const struct dh_named_place *from = &link->from;
    dh_printf(out, "{\"kind\": \"%s\"", kinds[from->kind]);
    dh_printf(out, from->kind == DH_IN_REGISTER ? ", \"address\": null" : ", \"address\": \"0x%" PRIx64 "\"",
              link->holder.address);
    dh_json_string(out, "name", from->name);
    dh_json_number(out, "offset", true, (int64_t)from->offset);
    dh_json_string(out, "module", from->path);
    dh_json_number(out, "thread", from->thread != 0, (int64_t)from->thread);
    dh_json_number(out, "frame", from->frame_index >= 0, from->frame_index);
    dh_json_string(out, "function", from->frame.function);
    dh_json_number(out, "block", from->kind == DH_IN_BLOCK, (int64_t)from->block.record.number);
    dh_json_number(out, "points_to", true, (int64_t)link->to.record.number);
    dh_json_number(out, "points_at", true, (int64_t)(link->holder.value - link->to.address));
    dh_put(out, "}");
}

static void open_json(struct dh_session *session, const struct answer *answer, const char *key)
{
    struct dh_text *out = &session->out;
    dh_json_begin(out, session->source.reader.pid);
    dh_put(out, ", \"block\": {");
    dh_json_block_fields(out, &answer->block);
    dh_printf(out, "}, \"%s\": [", key);
    DH_EACH(link, &answer->links) {
        dh_json_separate(out, link, answer->links.items);
        write_link_as_json(out, link);
    }
    dh_printf(out, "], \"left_out\": %" PRIu64, answer->left_out);
}

static const char *verdict_of(const struct answer *answer)
{
    if (dh_is_freed(answer->block.record))
        return " is freed; dbgheap refs shows what still points to it\n";
    if (answer->links.count)
        return answer->links.items[0].from.kind == DH_IN_BLOCK
                   ? " is held by a block that is ignored or the loader's:\n"
                   : " is reachable:\n";
    return dh_is_anchored(answer->block.record) ? " is ignored or the loader's, and needs no pointer\n"
                                                : " is lost: no chain of pointers leads to it from a root\n";
}

void dh_verb_why(struct dh_session *session)
{
    struct dh_text *out = &session->out;
    struct answer answer = find_answer(session, true);
    if (session->json) {
        open_json(session, &answer, "chain");
        dh_printf(out, ", \"reachable\": %s",
                  answer.links.count || dh_is_anchored(answer.block.record) ? "true" : "false");
        dh_json_end(out);
        return;
    }
    dh_put(out, "block ");
    dh_write_block_name(out, &answer.block);
    dh_put(out, verdict_of(&answer));
    write_links(out, &answer, true);
}

void dh_verb_refs(struct dh_session *session)
{
    struct dh_text *out = &session->out;
    struct answer answer = find_answer(session, false);
    if (session->json) {
        open_json(session, &answer, "refs");
        dh_json_end(out);
        return;
    }
    dh_put_count(out, answer.links.count + answer.left_out, "pointer");
    dh_put(out, " into block ");
    dh_write_block_name(out, &answer.block);
    dh_put(out, "\n");
    write_links(out, &answer, false);
}
