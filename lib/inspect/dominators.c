/* The Semi-NCA algorithm, from Georgiadis's thesis. Nothing here recurses, because a linked list can be
 * millions of blocks deep. */
#include "inspect/dominators.h"

struct edge {
    uint32_t from;
    uint32_t to;
};

struct graph {
    struct dh_graph_walk walk;
    struct dh_dominators tree;
    DH_ARRAY(struct edge) edges;
    unsigned round; /* the walk's, when first_open was set */
    struct dh_map root_nodes;
    uint64_t (*root_id)(void *context, const struct dh_reference *reference);
    void *context;
    uint32_t first_open; /* lower nodes were reached from an earlier class of roots, and get no more edges */
};

static uint32_t add_node(struct graph *graph, struct dh_node node)
{
    struct dh_arena *arena = graph->walk.heap->arena;
    if (graph->tree.nodes.count >= INT32_MAX || graph->edges.count >= INT32_MAX)
        dh_fail(arena, "the heap has more than 2147483647 blocks or pointers, which is the limit");
    DH_PUSH(arena, &graph->tree.nodes) = node;
    return (uint32_t)graph->tree.nodes.count - 1;
}

static uint32_t root_node(struct graph *graph, uint64_t id)
{
    void **known = dh_map_at(graph->walk.heap->arena, &graph->root_nodes, id);
    if (!*known) {
        *known = (void *)(uintptr_t)add_node(graph, (struct dh_node){.index = id, .is_root = true});
        DH_PUSH(graph->walk.heap->arena, &graph->edges) = (struct edge){0, (uint32_t)(uintptr_t)*known};
    }
    return (uint32_t)(uintptr_t)*known;
}

/* Returns whether the block is new to the graph. */
static bool add_edge(struct graph *graph, uint32_t from, uint64_t reference, const struct dh_block *block)
{
    uint32_t *to = &graph->tree.node_of[block->index];
    bool counts = block->meta.state == DH_LIVE;
    bool is_new = !*to;
    if (is_new)
        *to = add_node(graph, (struct dh_node){block->index, reference, counts ? block->extent.size : 0,
                                               counts, .parent = from});
    if (*to != from)
        DH_PUSH(graph->walk.heap->arena, &graph->edges) = (struct edge){from, *to};
    return is_new;
}

static bool visit(struct dh_graph_walk *walk, const struct dh_reference *reference,
                  const struct dh_block *block)
{
    struct graph *graph = (struct graph *)walk;
    if (graph->round != walk->round)
        graph->first_open = (uint32_t)graph->tree.nodes.count;
    graph->round = walk->round;
    uint32_t known = graph->tree.node_of[block->index];
    if (known && known < graph->first_open)
        return false;
    if (walk->from)
        return add_edge(graph, graph->tree.node_of[walk->from->index], reference->address, block);
    uint64_t id = reference->value                           ? graph->root_id(graph->context, reference)
                  : dh_is_inherited(walk->heap, block->meta) ? DH_ROOT_INHERITED
                                                             : DH_ROOT_IMPLICIT;
    return add_edge(graph, root_node(graph, id), reference->address, block);
}

static bool is_unreached(const struct dh_block *block, void *graph)
{
    return block->meta.state == DH_LIVE && !((struct graph *)graph)->tree.node_of[block->index];
}

static void build(struct graph *graph, const struct dh_roots *roots)
{
    struct dh_heap *heap = graph->walk.heap;
    add_node(graph, (struct dh_node){.is_root = true});
    dh_walk_roots(&graph->walk, roots);
    for (dh_pairs lost = dh_heap_list(heap, 0, is_unreached, graph); lost.count;) {
        struct dh_block block = dh_heap_block(heap, lost.items[--lost.count].value);
        graph->round = graph->walk.round;
        graph->first_open = (uint32_t)graph->tree.nodes.count;
        if (is_unreached(&block, graph) && add_edge(graph, root_node(graph, DH_ROOT_OF_LOST), 0, &block))
            dh_walk_from(&graph->walk, &block);
    }
}

/* The neighbours of node n are items[starts[n]] to items[starts[n + 1] - 1]. */
struct adjacency {
    uint32_t *starts;
    uint32_t *items;
};

static struct adjacency index_edges(const struct graph *graph, bool backwards)
{
    struct dh_arena *arena = graph->walk.heap->arena;
    struct adjacency index = {dh_alloc(arena, graph->tree.nodes.count + 2, sizeof(uint32_t)),
                              dh_alloc(arena, graph->edges.count, sizeof(uint32_t))};
    DH_EACH(edge, &graph->edges)
        index.starts[(backwards ? edge->to : edge->from) + 2]++;
    for (size_t node = 0; node < graph->tree.nodes.count; node++)
        index.starts[node + 2] += index.starts[node + 1];
    DH_EACH(edge, &graph->edges)
        index.items[index.starts[(backwards ? edge->to : edge->from) + 1]++] =
            backwards ? edge->from : edge->to;
    return index;
}

/* Vertices are nodes numbered in the order of a depth-first search. */
struct vertex {
    uint32_t node;
    uint32_t parent; /* in the end, the immediate dominator */
    uint32_t ancestor;
    uint32_t semi;
    uint32_t label;
    uint32_t scratch;
};

static void number_vertices(const struct graph *graph, struct vertex *vertices, uint32_t *vertex_of)
{
    struct adjacency out = index_edges(graph, false);
    uint32_t count = 1;
    for (uint32_t at = 0; at || vertices[0].scratch < out.starts[1];) {
        struct vertex *vertex = &vertices[at];
        if (vertex->scratch == out.starts[vertex->node + 1]) {
            at = vertex->parent;
            continue;
        }
        uint32_t next = out.items[vertex->scratch++];
        if (vertex_of[next])
            continue;
        vertices[count] = (struct vertex){next, at, at, count, count, out.starts[next]};
        at = vertex_of[next] = count++;
    }
}

/* The lowest semidominator on the path from `from` up through the vertices that are numbered above `done`.
 * Compresses the path. */
static uint32_t least_semi(struct vertex *vertices, uint32_t from, uint32_t done)
{
    uint32_t below = 0;
    uint32_t at = from;
    for (; at > done && vertices[at].ancestor > done; at = vertices[at].ancestor) {
        vertices[at].scratch = below;
        below = at;
    }
    for (; below; at = below, below = vertices[below].scratch) {
        vertices[below].label = (uint32_t)dh_min(vertices[below].label, vertices[at].label);
        vertices[below].ancestor = vertices[at].ancestor;
    }
    return from > done ? vertices[from].label : from;
}

static void dominate(struct graph *graph)
{
    struct dh_arena *arena = graph->walk.heap->arena;
    struct dh_node *nodes = graph->tree.nodes.items;
    uint32_t count = (uint32_t)graph->tree.nodes.count;
    struct vertex *vertices = dh_alloc(arena, count, sizeof *vertices);
    uint32_t *vertex_of = dh_alloc(arena, count, sizeof *vertex_of);
    number_vertices(graph, vertices, vertex_of);
    struct adjacency in = index_edges(graph, true);
    for (uint32_t at = count - 1; at; at--) {
        struct vertex *vertex = &vertices[at];
        if (at % 65536 == 0)
            dh_progress(arena, "finding owners", count - at, count);
        for (uint32_t i = in.starts[vertex->node]; i < in.starts[vertex->node + 1]; i++)
            vertex->semi = (uint32_t)dh_min(vertex->semi, least_semi(vertices, vertex_of[in.items[i]], at));
        vertex->label = vertex->semi;
    }
    /* Each vertex has a jump pointer to a distant ancestor, so this climb takes logarithmic time. Without it,
     * a doubly linked list would take quadratic time. */
    vertices[0].ancestor = vertices[0].scratch = 0;
    for (struct vertex *vertex = vertices + 1; vertex < vertices + count; vertex++) {
        uint32_t up = vertex->parent;
        while (up > vertex->semi)
            up = vertices[up].ancestor > vertex->semi ? vertices[up].ancestor : vertices[up].parent;
        const struct vertex *jump = &vertices[vertices[up].ancestor];
        bool doubles =
            vertices[up].scratch - jump->scratch == jump->scratch - vertices[jump->ancestor].scratch;
        *vertex = (struct vertex){vertex->node, up, doubles ? jump->ancestor : up,
                                  .scratch = vertices[up].scratch + 1};
    }
    for (uint32_t at = count - 1; at; at--) {
        struct dh_node *node = &nodes[vertices[at].node];
        struct dh_node *owner = &nodes[node->dominator = vertices[vertices[at].parent].node];
        owner->retained_blocks += node->retained_blocks;
        owner->retained_bytes += node->retained_bytes;
        node->next_sibling = owner->first_child;
        owner->first_child = vertices[at].node;
    }
}

struct dh_dominators
dh_find_dominators(struct dh_heap *heap, const struct dh_roots *roots,
                   uint64_t (*root_id)(void *context, const struct dh_reference *reference), void *context)
{
    struct graph graph = {.walk = {heap, visit}, .root_id = root_id, .context = context};
    graph.tree.node_of = dh_alloc(heap->arena, heap->slot_count, sizeof *graph.tree.node_of);
    build(&graph, roots);
    dominate(&graph);
    return graph.tree;
}
