#include "output/call_tree.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "output/stack_text.h"

struct builder {
    struct dh_call_tree tree;
    struct dh_text label;
    struct dh_map by_name;
    struct dh_map edges;
    DH_ARRAY(struct dh_tree_function *) ready; /* they are in the tree, and may have stacks waiting */
};

static struct dh_tree_function *function_named(struct builder *builder, const char *name, const char *file,
                                               bool is_library)
{
    struct dh_arena *arena = builder->label.arena;
    void **known = dh_map_at(arena, &builder->by_name, dh_hash_string(0, name) >> 1);
    if (!*known) {
        struct dh_tree_function *function = *known = DH_ARENA_NEW(arena, struct dh_tree_function);
        *function = (struct dh_tree_function){builder->tree.functions.count,
                                              dh_copy_string(arena, name, strlen(name)), file,
                                              .is_library = is_library};
        DH_PUSH(arena, &builder->tree.functions) = function;
    }
    return *known;
}

static struct dh_tree_function *function_of(struct builder *builder, const struct dh_frame *frame)
{
    const char *module = frame->location.module ? dh_base_name(frame->location.module->path) : "";
    builder->label.length = 0;
    dh_write_frame_label(&builder->label, frame);
    return function_named(builder, builder->label.data,
                          frame->short_file ? frame->short_file
                          : frame->file     ? frame->file
                                            : module,
                          dh_is_library_frame(frame));
}

static struct dh_tree_node *common_ancestor(struct dh_tree_node *one, struct dh_tree_node *other)
{
    while (one != other && one->parent && other->parent)
        if (one->depth > other->depth)
            one = one->parent;
        else
            other = other->parent;
    return one->parent ? other : one;
}

static struct dh_tree_node *add_node(struct builder *builder, struct dh_tree_node *parent,
                                     struct dh_tree_function *function)
{
    struct dh_arena *arena = builder->label.arena;
    struct dh_tree_node *node = DH_ARENA_NEW(arena, struct dh_tree_node);
    *node = (struct dh_tree_node){builder->tree.nodes.count, parent ? parent->depth + 1 : 0, parent,
                                  .function = function};
    if (parent)
        DH_PUSH(arena, &parent->children) = node;
    if (!function->common_node)
        DH_PUSH(arena, &builder->ready) = function;
    function->common_node = function->common_node ? common_ancestor(function->common_node, node) : node;
    return DH_PUSH(arena, &builder->tree.nodes) = node;
}

static struct dh_tree_node *call(struct builder *builder, struct dh_tree_node *caller,
                                 struct dh_tree_function *callee)
{
    void **known =
        dh_map_at(builder->label.arena, &builder->edges, (uint64_t)caller->index << 32 | callee->index);
    for (struct dh_tree_node *outer = caller; outer && !*known; outer = outer->parent)
        *known = outer->function == callee ? outer : NULL;
    return *known ? *known : (*known = add_node(builder, caller, callee));
}

/* Of a run of library frames, only the outermost is kept, since that is what the user called. */
static void add_stack(struct builder *builder, struct dh_tree_node *node, const struct dh_block_group *group,
                      bool is_inferred)
{
    const struct dh_stack_trace *trace = group->first.allocated;
    bool in_library = false;
    for (size_t depth = trace->frames.count; depth--;) {
        bool is_library = dh_is_library_frame(&trace->frames.items[depth]);
        if (!is_library || !in_library || builder->label.in_full)
            node = call(builder, node, function_of(builder, &trace->frames.items[depth]));
        in_library = is_library;
    }
    if (!trace->frames.count)
        node = call(builder, node, function_named(builder, "(no stack)", "", true));
    dh_amount_add(&node->own, group->blocks, group->bytes);
    node->inferred_bytes += is_inferred ? group->bytes : 0;
}

/* A cut stack is placed by its outermost user frame, since a library function has callers everywhere. */
static struct dh_block_group *from_user_frame(struct dh_arena *arena, const struct dh_block_group *group)
{
    struct dh_block_group *copy = DH_ARENA_NEW(arena, struct dh_block_group);
    *copy = *group;
    struct dh_stack_trace *trace = copy->first.allocated = DH_ARENA_NEW(arena, struct dh_stack_trace);
    *trace = *group->first.allocated;
    while (dh_user_frame(trace) && dh_is_library_frame(&trace->frames.items[trace->frames.count - 1]))
        trace->frames.count--;
    return copy;
}

static void put_aside(struct builder *builder, const struct dh_block_group *group)
{
    const struct dh_stack_trace *trace = group->first.allocated;
    struct dh_tree_function *outermost = function_of(builder, &trace->frames.items[trace->frames.count - 1]);
    DH_PUSH(builder->label.arena, &outermost->waiting) = group;
    DH_EACH(frame, &trace->frames) {
        struct dh_tree_function *function = function_of(builder, frame);
        function->has_known_caller |= function != outermost;
    }
}

static void add_waiting(struct builder *builder, struct dh_tree_function *function)
{
    struct dh_tree_node *node = function->common_node ? function->common_node : builder->tree.nodes.items[0];
    if (function->waiting.count && node->function != function)
        node = call(builder, node, function_named(builder, "(callers not recorded)", "", true));
    bool is_inferred = function->common_node && function->common_node->parent;
    DH_EACH(group, &function->waiting)
        add_stack(builder, node, *group, is_inferred);
    function->waiting.count = 0;
}

/* A stack that is added may bring in the outermost function of others. Where none does, the next tower starts
 * at a function that no stack shows a caller of, and only then at any function. */
static void add_cut_stacks(struct builder *builder)
{
    size_t done = 0;
    size_t count = builder->tree.functions.count;
    for (size_t seed = 0; seed <= 2 * count; seed++) {
        while (done < builder->ready.count)
            add_waiting(builder, builder->ready.items[done++]);
        struct dh_tree_function *function = builder->tree.functions.items[seed % count];
        if (seed >= count || !function->has_known_caller)
            add_waiting(builder, function);
    }
}

struct dh_call_tree dh_build_call_tree(const struct dh_text *style, const dh_block_groups *groups)
{
    struct builder builder = {.label = {.arena = style->arena, .in_full = style->in_full}};
    struct dh_tree_node *root = add_node(&builder, NULL, function_named(&builder, "all blocks", "", true));
    DH_EACH(group, groups)
        if (group->first.allocated->truncated && group->first.allocated->frames.count)
            put_aside(&builder, from_user_frame(style->arena, group));
        else
            add_stack(&builder, root, group, false);
    add_cut_stacks(&builder);
    for (size_t i = builder.tree.nodes.count; i--;) {
        struct dh_tree_node *node = builder.tree.nodes.items[i];
        dh_amount_add(&node->total, node->own.blocks, node->own.bytes);
        if (node->parent)
            dh_amount_add(&node->parent->total, node->total.blocks, node->total.bytes);
    }
    return builder.tree;
}
