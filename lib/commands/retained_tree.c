#include "commands/retained_tree.h"

#include "base/strings.h"
#include "commands/arguments.h"
#include "commands/variables.h"
#include "inspect/dominators.h"
#include "output/stack_text.h"
#include "readers/demangle.h"
#include "readers/describe_address.h"
#include "readers/locals.h"

/* If a block owns at most FIELDS_MAX blocks of one kind, they are shown separately, as its fields. More are
 * taken for the nodes of a container, and are merged. */
enum { FIELDS_MAX = 4, NAMELESS_ROOTS_MAX = 1000, NAMES_SAMPLED = 32 };
enum { OPERAND_ROOT = DH_ROOT_OF_LOST + 1 };

typedef DH_ARRAY(uint32_t) node_list;

struct root_name {
    const char *name;
    const char *function; /* of a local variable */
};

struct tree_builder {
    struct dh_session *session;
    const struct dh_roots *roots;
    struct dh_dominators tree;
    struct dh_addr_range variable;         /* the operand's bytes, which are a root of their own */
    DH_ARRAY(struct root_name) root_names; /* by id */
    struct dh_map root_ids;                /* by the hash of a name */
    struct dh_addr_range cached_range;     /* the addresses whose root is `cached_id` */
    uint64_t cached_id;
};

static void write_root_name(struct tree_builder *builder, struct dh_text *name,
                            const struct dh_reference *reference)
{
    struct dh_session *session = builder->session;
    const struct dh_root *root = reference->root;
    builder->cached_range =
        root ? (struct dh_addr_range){root->start, root->end} : (struct dh_addr_range){0, 0};
    if (!root || root->kind == DH_ROOT_STACK) {
        dh_printf(name, "the stack of thread %" PRIu64, root ? root->thread->id : reference->thread->id);
        return;
    }
    struct dh_ptr_location location =
        dh_locate_pointer(&session->target, session->heap, builder->roots, reference);
    const char *module = location.path ? dh_base_name(location.path) : "anonymous memory";
    bool is_merged =
        !location.name && (location.kind == DH_IN_MAPPING || builder->root_names.count > NAMELESS_ROOTS_MAX);
    if (!is_merged)
        builder->cached_range =
            (struct dh_addr_range){reference->address, reference->address - location.offset + location.size};
    if (location.name)
        dh_put(name, session->out.in_full ? location.name : dh_short_name(name->arena, location.name));
    else if (location.kind == DH_IN_THREAD_LOCAL)
        dh_printf(name, "the thread-locals of thread %" PRIu64, location.thread);
    else
        dh_printf(name, is_merged ? "%s" : "%s+0x%" PRIx64, module, location.offset);
}

static uint64_t root_id(void *context, const struct dh_reference *reference)
{
    struct tree_builder *builder = context;
    struct dh_text name = {.arena = &builder->session->arena};
    struct dh_text function = name;
    if (reference->address >= builder->variable.start && reference->address < builder->variable.end)
        return OPERAND_ROOT;
    const struct dh_local *local =
        reference->root ? dh_local_at(&builder->session->target, reference->address) : NULL;
    if (!local && reference->address >= builder->cached_range.start &&
        reference->address < builder->cached_range.end)
        return builder->cached_id;
    if (local) {
        builder->cached_range = (struct dh_addr_range){0, 0};
        dh_put(&name, local->name);
        dh_write_frame_label(&function, local->function);
    } else {
        write_root_name(builder, &name, reference);
    }
    void **id = dh_map_at(name.arena, &builder->root_ids,
                          dh_hash_string(local ? dh_hash_string(1, function.data) : 0, name.data) >> 1);
    if (!*id) {
        *id = (void *)builder->root_names.count;
        DH_PUSH(name.arena, &builder->root_names) = (struct root_name){name.data, function.data};
    }
    return builder->cached_id = (uintptr_t)*id;
}

/* Blocks are of one kind if they have one type, or have none and come from one stack. */
static uint64_t kind_of(struct tree_builder *builder, uint32_t node)
{
    struct dh_block block = dh_heap_block(builder->session->heap, builder->tree.nodes.items[node].index);
    const char *object = dh_block_type_name(builder->session->inference, &block);
    return object ? (uintptr_t)object : (uint64_t)block.meta.stack | UINT64_C(1) << 62;
}

static const char *fields_leading_to(struct tree_builder *builder, const node_list *members)
{
    struct dh_text names = {.arena = &builder->session->arena};
    struct dh_text access = names;
    struct dh_map seen = {0};
    for (size_t i = 0; i < members->count && i < NAMES_SAMPLED && seen.count < FIELDS_MAX; i++) {
        const struct dh_node *node = &builder->tree.nodes.items[members->items[i]];
        const char *field = NULL;
        access.length = 0;
        if (node->parent == node->dominator && node->reference)
            dh_write_member_path(builder->session->inference, &access, node->reference, &field);
        const struct dh_local *local = field ? dh_local_at(&builder->session->target, node->reference) : NULL;
        field = local ? dh_sprintf(names.arena, "%s%s", local->name, access.data) : field;
        if (!field || dh_map_get(&seen, dh_hash_string(0, field) >> 1))
            continue;
        *dh_map_at(names.arena, &seen, dh_hash_string(0, field) >> 1) = &seen;
        dh_printf(&names, "%s%s", names.length ? ", " : "", field);
    }
    return names.data;
}

static uint64_t by_retained_bytes(const void *entry)
{
    return ~((const struct dh_retained_node *)entry)->retained.bytes;
}

/* NOLINTBEGIN(misc-no-recursion): the depth bounds it */
static void add_owned(struct tree_builder *builder, struct dh_retained_node *entry, const node_list *members,
                      bool has_one_parent, unsigned depth);

/* Makes one entry for `members`. With `merges`, the blocks of the same kind that they own join the entry too,
 * as the rest of a list or tree does. */
static struct dh_retained_node entry_for(struct tree_builder *builder, node_list members, bool merges,
                                         unsigned depth)
{
    struct dh_session *session = builder->session;
    const struct dh_node *nodes = builder->tree.nodes.items;
    const struct dh_node *head = &nodes[members.items[0]];
    struct root_name label = head->is_root ? builder->root_names.items[head->index]
                                           : (struct root_name){fields_leading_to(builder, &members), NULL};
    struct dh_retained_node entry = {.name = label.name, .function = label.function};
    DH_EACH(member, &members)
        dh_amount_add(&entry.retained, nodes[*member].retained_blocks, nodes[*member].retained_bytes);
    if (!head->is_root) {
        struct dh_block block = dh_heap_block(session->heap, head->index);
        entry.first = dh_describe_with_type(session, &block);
    }
    uint64_t kind = merges ? kind_of(builder, members.items[0]) : 0;
    node_list owned = {0};
    for (size_t i = 0; i < members.count; i++)
        for (uint32_t child = nodes[members.items[i]].first_child; child; child = nodes[child].next_sibling) {
            node_list *list = merges && kind_of(builder, child) == kind ? &members : &owned;
            DH_PUSH(&session->arena, list) = child;
        }
    entry.folded_blocks = head->is_root ? 0 : members.count;
    add_owned(builder, &entry, &owned, members.count == 1, depth - 1);
    return entry;
}

static void add_owned(struct tree_builder *builder, struct dh_retained_node *entry, const node_list *members,
                      bool has_one_parent, unsigned depth)
{
    struct dh_arena *arena = &builder->session->arena;
    struct dh_map by_kind = {0};
    DH_ARRAY(node_list *) kinds = {0};
    if (!depth)
        return;
    dh_progress(arena, "folding owners", 0, 0);
    DH_EACH(member, members) {
        void **kind = dh_map_at(arena, &by_kind, kind_of(builder, *member));
        if (!*kind)
            *kind = DH_PUSH(arena, &kinds) = DH_ARENA_NEW(arena, node_list);
        DH_PUSH(arena, (node_list *)*kind) = *member;
    }
    DH_EACH(kind, &kinds) {
        size_t step = has_one_parent && (*kind)->count <= FIELDS_MAX ? 1 : (*kind)->count;
        for (size_t i = 0; i < (*kind)->count; i += step) {
            struct dh_retained_node owned =
                entry_for(builder, (node_list){(*kind)->items + i, step, step}, true, depth);
            DH_PUSH(arena, &entry->owns) = owned;
        }
    }
    DH_SORT(arena, &entry->owns, by_retained_bytes);
}
/* NOLINTEND(misc-no-recursion) */

static void add_roots(struct tree_builder *builder, struct dh_retained_node *top, unsigned depth)
{
    struct dh_arena *arena = &builder->session->arena;
    const struct dh_node *nodes = builder->tree.nodes.items;
    struct dh_retained_node shared = {.name = "(shared by several roots)"};
    node_list blocks = {0};
    for (uint32_t child = nodes[0].first_child; child; child = nodes[child].next_sibling) {
        if (!nodes[child].is_root) {
            DH_PUSH(arena, &blocks) = child;
            dh_amount_add(&shared.retained, nodes[child].retained_blocks, nodes[child].retained_bytes);
        } else if (nodes[child].retained_blocks) {
            DH_PUSH(arena, &top->owns) = entry_for(builder, (node_list){&child, 1, 1}, false, depth);
        }
    }
    add_owned(builder, &shared, &blocks, true, depth - 1);
    if (shared.retained.blocks)
        DH_PUSH(arena, &top->owns) = shared;
    DH_SORT(arena, &top->owns, by_retained_bytes);
}

static struct dh_retained_node entry_for_variable(struct tree_builder *builder, unsigned depth)
{
    const struct dh_node *nodes = builder->tree.nodes.items;
    for (uint32_t child = nodes[0].first_child; child; child = nodes[child].next_sibling)
        if (nodes[child].is_root && nodes[child].index == OPERAND_ROOT)
            return entry_for(builder, (node_list){&child, 1, 1}, false, depth);
    return (struct dh_retained_node){.name = builder->session->operand};
}

struct dh_retained_node dh_build_retained_tree(struct dh_session *session, unsigned depth)
{
    struct tree_builder builder = {.session = session, .roots = dh_roots_with_locals(session)};
    builder.variable = dh_operand_variable(session, builder.roots);
    struct dh_block block =
        session->operand && !builder.variable.end ? dh_operand_block(session) : (struct dh_block){0};
    if (block.view && !dh_is_in_use(block.meta))
        dh_fail(&session->arena, "block {%" PRIu64 "} is freed, so it owns nothing",
                (uint64_t)block.meta.number);
    const char *const names[] = {"(ignored, or the loader's)", "(inherited from the parent process)",
                                 "(lost)", session->operand};
    for (size_t id = 0; id <= OPERAND_ROOT; id++)
        DH_PUSH(&session->arena, &builder.root_names) = (struct root_name){names[id], NULL};
    builder.tree = dh_find_dominators(session->heap, builder.roots, root_id, &builder);
    const struct dh_node *all = &builder.tree.nodes.items[0];
    struct dh_retained_node top = {.retained = {all->retained_blocks, all->retained_bytes}};
    if (builder.roots->missing_bytes)
        dh_warn(session,
                "the core lacks some writable memory, so blocks that only it points to are called lost");
    if (block.view)
        DH_PUSH(&session->arena, &top.owns) =
            entry_for(&builder, (node_list){&builder.tree.node_of[block.index], 1, 1}, false, depth);
    else if (builder.variable.end)
        DH_PUSH(&session->arena, &top.owns) = entry_for_variable(&builder, depth);
    else
        add_roots(&builder, &top, depth);
    return top;
}

void dh_write_retained_node(struct dh_text *text, const struct dh_retained_node *entry)
{
    dh_set_color(text, DH_COLOR_NAME);
    dh_put_escaped(text, entry->name ? entry->name : "");
    dh_set_color(text, DH_COLOR_PLAIN);
    if (entry->function)
        dh_printf(text, ", a local of %s", entry->function);
    if (entry->first.address) {
        dh_printf(text, "%s{%" PRIu64 "} ", entry->name ? ": " : "", (uint64_t)entry->first.meta.number);
        if (entry->folded_blocks > 1)
            dh_printf(text, "and %" PRIu64 " more ", entry->folded_blocks - 1);
        dh_put_escaped(text, entry->first.object ? entry->first.object : "");
        dh_put(text, entry->first.object ? " from " : "from ");
        dh_write_allocation_site(text, &entry->first);
    }
}
