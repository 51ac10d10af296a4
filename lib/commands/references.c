/* `why` and `refs`: the pointers that lead to one block. */
#include "commands/arguments.h"
#include "commands/handlers.h"
#include "commands/location_text.h"
#include "commands/variables.h"
#include "inspect/referrers.h"
#include "output/stack_text.h"
#include "readers/demangle.h"
#include "readers/locals.h"

struct link {
    struct dh_reference reference;
    struct dh_ptr_description from;
    struct dh_block_info to;
    struct dh_block_info container; /* the block that the pointer is in, if any */
};

struct answer {
    struct dh_block_info block;
    DH_ARRAY(struct link) links;
    uint64_t left_out;
    const char *path; /* of a chain, as one expression */
};

static void write_step(struct dh_text *path, const char *step, uint64_t count)
{
    dh_put_escaped(path, step);
    if (count > 1)
        dh_printf(path, " (x %" PRIu64 ")", count);
}

/* "server->cache->entries->next (x 870)->key". The links inside a standard container have no names. */
static const char *path_of(struct dh_session *session, const struct dh_roots *roots,
                           const dh_referrers *chain)
{
    struct dh_text path = {.arena = &session->arena};
    struct dh_text steps[2] = {path, path};
    struct dh_ptr_description root = dh_describe_pointer(&session->target, session->heap, session->inference,
                                                         roots, &chain->items[0].reference);
    bool is_variable = dh_is_in_variable(&root.location);
    dh_put(&path, is_variable ? dh_short_name(&session->arena, root.location.name) : "(");
    if (!is_variable)
        dh_write_ptr_location(&path, &root);
    dh_printf(&path,
              !is_variable                           ? ")"
              : root.access || !root.location.offset ? "%s"
                                                     : "%s+%" PRIu64,
              root.access ? root.access : "", root.location.offset);
    uint64_t repeats = 0;
    for (const struct dh_referrer *link = chain->items + 1; link < chain->items + chain->count; link++) {
        steps[1].length = 0;
        if (!dh_write_member_path(session->inference, &steps[1], link->reference.address,
                                  &(const char *){NULL}))
            dh_printf(&steps[1], "->[+%" PRIu64 "]", link->reference.address - link[-1].to.extent.data);
        if (!steps[1].length || (repeats && strcmp(steps[0].data, steps[1].data) == 0)) {
            repeats += steps[1].length != 0;
            continue;
        }
        write_step(&path, repeats ? steps[0].data : "", repeats);
        steps[0].length = 0;
        dh_put(&steps[0], steps[1].data);
        repeats = 1;
    }
    write_step(&path, repeats ? steps[0].data : "", repeats);
    return path.data;
}

static struct answer find_answer(struct dh_session *session, const struct dh_roots *roots, bool as_chain)
{
    struct dh_heap *heap = session->heap;
    struct dh_block block = dh_operand_block(session);
    dh_referrers found =
        as_chain ? dh_find_chain(heap, roots, &block) : dh_find_referrers(heap, roots, &block);
    struct answer answer = {.block = dh_describe_with_type(session, &block),
                            .path = as_chain && found.count ? path_of(session, roots, &found) : NULL};
    answer.left_out = dh_apply_limit(session, &found.count);
    DH_EACH(referrer, &found) {
        struct link link = {
            referrer->reference,
            dh_describe_pointer(&session->target, heap, session->inference, roots, &referrer->reference),
            .to = dh_describe_with_type(session, &referrer->to)};
        if (link.from.location.kind == DH_IN_BLOCK)
            link.container = dh_describe_with_type(session, &link.from.location.block);
        DH_PUSH(&session->arena, &answer.links) = link;
    }
    dh_finish_reading(session);
    return answer;
}

static void write_link(struct dh_text *out, const struct link *link, const struct dh_block_info *labelled)
{
    dh_put(out, "  ");
    dh_write_ptr_location(out, &link->from);
    dh_printf(out, " -> {%" PRIu64 "}", (uint64_t)link->to.meta.number);
    if (link->reference.value != link->to.address)
        dh_printf(out, "+%" PRIu64, link->reference.value - link->to.address);
    if (labelled->address) {
        dh_printf(out, "  (%" PRIu64 " bytes, ", labelled->size);
        dh_put_escaped(out, labelled->object ? labelled->object : "");
        dh_put(out, labelled->object ? ", " : "");
        dh_write_allocation_site(out, labelled);
        dh_put(out, ")");
    }
    dh_put(out, "\n");
}

static bool is_alike(const struct link *one, const struct link *other)
{
    return one->from.location.kind == other->from.location.kind &&
           one->from.location.offset == other->from.location.offset &&
           one->to.allocated == other->to.allocated;
}

/* Each link of a chain shows the block that it points to. Each line of `refs` shows the block that contains
 * the pointer. */
static void write_links(struct dh_text *out, const struct answer *answer, bool is_chain)
{
    enum { FOLDED_MIN = 4 };
    DH_EACH(link, &answer->links) {
        size_t run = 1;
        while (is_chain && !out->in_full && link + run < answer->links.items + answer->links.count &&
               is_alike(link, link + run))
            run++;
        write_link(out, link, is_chain ? &link->to : &link->container);
        if (run >= FOLDED_MIN) {
            dh_printf(out, "  ... %zu more like it\n", run - 2);
            link += run - 2;
        }
    }
    dh_write_left_out(out, answer->left_out);
}

/* The caller may add more fields, and finishes the output. */
static struct dh_json begin_json(struct dh_session *session, const struct answer *answer, const char *key)
{
    struct dh_json json = dh_session_begin_json(session);
    dh_json_open_block(&json, "block", &answer->block);
    dh_json_close(&json);
    dh_json_array(&json, key);
    DH_EACH(link, &answer->links) {
        dh_json_open_ptr_location(&json, &link->from);
        dh_json_number(&json, "points_to", link->to.meta.number);
        dh_json_number(&json, "points_at", link->reference.value - link->to.address);
        dh_json_close(&json);
    }
    dh_json_close(&json);
    dh_json_number(&json, "left_out", answer->left_out);
    return json;
}

static const char *conclusion_of(const struct dh_heap *heap, const struct answer *answer)
{
    const struct link *first = answer->links.count ? answer->links.items : NULL;
    if (dh_is_freed(answer->block.meta))
        return " is freed; dbgheap refs shows what still points to it\n";
    if (first && first->from.location.kind != DH_IN_BLOCK)
        return " is reachable:\n";
    if (first)
        return dh_is_inherited(heap, first->container.meta)
                   ? " is held by a block that was inherited from the parent process:\n"
                   : " is held by a block that is ignored or the loader's:\n";
    if (dh_is_inherited(heap, answer->block.meta))
        return " was inherited from the parent process, and needs no pointer\n";
    return dh_is_implicit_root(heap, answer->block.meta)
               ? " is ignored or the loader's, and needs no pointer\n"
               : " is lost: no chain of pointers leads to it from a root\n";
}

/* The answer of `why` for an object that is no block. */
static void explain_variable(struct dh_session *session, uint64_t address)
{
    const struct dh_local *local = dh_local_at(&session->target, address);
    struct dh_text *out = &session->out;
    dh_finish_reading(session);
    if (session->json) {
        struct dh_json json = dh_session_begin_json(session);
        dh_json_raw(&json, "block", NULL);
        dh_json_raw(&json, "chain", "[]");
        dh_json_number(&json, "left_out", 0);
        dh_json_string(&json, "path", session->operand);
        dh_json_bool(&json, "reachable", true);
        dh_json_finish(&json);
        return;
    }
    dh_put_escaped(out, session->operand);
    dh_put(out,
           local ? " is no heap block but a root, in the local variable " : " is no heap block but a root");
    if (local) {
        dh_put_escaped(out, local->name);
        dh_put(out, " of ");
        dh_write_frame_label(out, local->function);
    }
    dh_put(out, "; dbgheap owners ");
    dh_put_escaped(out, session->operand);
    dh_put(out, " shows what it keeps alive\n");
}

void dh_command_why(struct dh_session *session)
{
    struct dh_text *out = &session->out;
    const struct dh_roots *roots = dh_roots_with_locals(session);
    struct dh_addr_range variable = dh_operand_variable(session, roots);
    if (variable.end) {
        explain_variable(session, variable.start);
        return;
    }
    struct answer answer = find_answer(session, roots, true);
    if (session->json) {
        struct dh_json json = begin_json(session, &answer, "chain");
        dh_json_string(&json, "path", answer.path);
        dh_json_bool(&json, "reachable",
                     answer.links.count || dh_is_implicit_root(session->heap, answer.block.meta));
        dh_json_finish(&json);
        return;
    }
    dh_put(out, "block ");
    dh_write_block_name(out, &answer.block);
    dh_put(out, conclusion_of(session->heap, &answer));
    if (answer.path)
        dh_printf(out, "  %s\n", answer.path);
    write_links(out, &answer, true);
}

void dh_command_refs(struct dh_session *session)
{
    struct dh_text *out = &session->out;
    struct answer answer = find_answer(session, dh_roots_find(session->heap), false);
    if (session->json) {
        struct dh_json json = begin_json(session, &answer, "refs");
        dh_json_finish(&json);
        return;
    }
    dh_put_count(out, answer.links.count + answer.left_out, "pointer");
    dh_put(out, " into block ");
    dh_write_block_name(out, &answer.block);
    dh_put(out, "\n");
    write_links(out, &answer, false);
}
