/* The walk of the pointer graph and its visitors, on a heap that is built here by hand. */
#include "cases.h"

#include "inspect/dominators.h"
#include "inspect/referrers.h"

/* The blocks are named 'a' to 'z'. They lie in two slabs, and all start out live and zeroed. */
enum { SLABS = 2, SLOTS = 13, BLOCKS = SLABS * SLOTS, SLOT_SIZE = 128, WORDS = 3, NONE = 99 };

static _Alignas(SLOT_SIZE) uint8_t memory[BLOCKS][SLOT_SIZE];
static struct dh_slot_meta metadata[BLOCKS];
static uint64_t globals[2], stack[1];

static struct dh_arena arena;
static struct dh_descriptor descriptor;
static struct dh_roots roots;
static struct dh_heap *heap;

static uint64_t *words_of(int name)
{
    return (uint64_t *)(memory[name - 'a'] + DH_HEADER_SIZE);
}

static uint64_t address_of(int name)
{
    return (uint64_t)words_of(name);
}

static size_t read_own(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    (void)reader;
    memcpy(buffer, (const void *)address, length);
    return length;
}

static const void *map_own(struct dh_reader *reader, uint64_t address, size_t length)
{
    (void)reader, (void)length;
    return (const void *)address;
}

static void add_root(enum dh_root_kind kind, const uint64_t *words, size_t count)
{
    DH_PUSH(&arena, &roots.ranges) =
        (struct dh_root){.kind = kind, .start = (uint64_t)words, .end = (uint64_t)(words + count)};
}

__attribute__((constructor)) static void make_heap(void)
{
    static struct dh_reader reader = {.read = read_own, .map = map_own};
    heap = DH_ARENA_NEW(&arena, struct dh_heap);
    *heap = (struct dh_heap){&arena, &reader, &descriptor, .slot_count = BLOCKS};
    for (size_t first = 0; first < BLOCKS; first += SLOTS) {
        struct dh_span span = {(uint64_t)memory[first], SLOT_SIZE, .kind = DH_SPAN_SLAB, .slot_count = SLOTS};
        DH_PUSH(&arena, &heap->spans) = (struct dh_span_view){span, metadata + first, .first_index = first,
                                                              .end = (uint64_t)(memory + first + SLOTS)};
    }
    for (size_t i = 0; i < BLOCKS; i++)
        metadata[i] = (struct dh_slot_meta){i + 1, DH_LIVE, DH_TYPE_NORMAL, .size = WORDS * sizeof(uint64_t)};
    add_root(DH_ROOT_STACK, stack, DH_COUNT(stack));
    add_root(DH_ROOT_MAPPING, globals, DH_COUNT(globals));
    DH_PUSH(&arena, &roots.threads) = (struct dh_thread_regs){0};
}

/* "ab ac" makes block a point to b and c. */
static void add_edges(const char *edges)
{
    for (; *edges; edges += edges[2] ? 3 : 2) {
        uint64_t *word = words_of(edges[0]);
        while (*word)
            word++;
        *word = address_of(edges[1]);
    }
}

/* Each visit is logged like an edge. Its source may also be a Global, the Stack, a Register or Implicit. */
static char visits[1000];
static int stop_at;

static bool log_visit(struct dh_graph_walk *walk, const struct dh_reference *reference,
                      const struct dh_block *block)
{
    int name = 'a' + (int)block->index;
    bool is_new = !strchr(visits, name);
    int source = walk->from          ? 'a' + (int)walk->from->index
                 : reference->thread ? 'R'
                 : !reference->root  ? 'I'
                                     : "GS"[reference->root->kind == DH_ROOT_STACK];
    CHECK(strchr("RI", source) || *(uint64_t *)reference->address == reference->value);
    sprintf(visits + strlen(visits), "%s%c%c", *visits ? " " : "", source, name);
    walk->is_stopped |= name == stop_at;
    return is_new;
}

static bool walks(struct dh_graph_walk walk, const char *expected)
{
    *visits = 0;
    walk.heap = heap;
    walk.visit = log_visit;
    dh_walk_roots(&walk, &roots);
    fprintf(stderr, "%s\n", visits);
    return strcmp(visits, expected) == 0;
}
#define EXPECT(expected, ...) CHECK(walks((struct dh_graph_walk){__VA_ARGS__}, expected))

CASE(walk_is_breadth_first_unless_asked)
{
    globals[0] = address_of('a');
    add_edges("ab az bc zd da dd xy yx");
    EXPECT("Ga ab az bc zd da dd", 0);
    EXPECT("Ga ab az zd da dd bc", .is_depth_first = true);
}

CASE(walk_finishes_each_class_of_roots_before_the_next)
{
    globals[1] = address_of('a');
    stack[0] = address_of('c');
    roots.threads.items[0].registers[DH_REGISTER_PC - 1] = address_of('e');
    roots.threads.items[0].registers[DH_REGISTER_PC] = address_of('z');
    metadata['g' - 'a'].is_root = true;
    metadata['i' - 'a'].type = DH_TYPE_IGNORE;
    metadata['j' - 'a'].state = DH_INTERNAL;
    add_edges("ab cd ef gh");
    EXPECT("Ga ab Sc Re cd ef Ig Ii Ij gh", 0);
}

CASE(walk_takes_the_parents_blocks_as_roots)
{
    descriptor.inherited_below = metadata['c' - 'a'].number;
    metadata[0].state = DH_QUARANTINED;
    EXPECT("Ib", 0);
}

CASE(walk_follows_only_aligned_words_that_point_into_data)
{
    globals[0] = address_of('a') + WORDS * sizeof(uint64_t) - 1;
    globals[1] = address_of('b');
    words_of('a')[0] = address_of('c') - 1;
    words_of('a')[1] = address_of('d') + WORDS * sizeof(uint64_t);
    words_of('a')[2] = address_of('e');
    words_of('a')[WORDS] = address_of('f');
    memcpy((char *)words_of('b') + 4, &(uint64_t){address_of('g')}, sizeof(uint64_t));
    EXPECT("Ga Gb ae", 0);
    metadata[0].size--;
    globals[0] = address_of('a');
    EXPECT("Ga Gb", 0);
}

CASE(walk_reaches_empty_blocks_and_empty_arrays)
{
    metadata[0].size = 0;
    metadata[1].size = sizeof(uint64_t);
    globals[0] = address_of('a');
    globals[1] = address_of('b') + sizeof(uint64_t);
    EXPECT("Ga Gb", 0);
    *words_of('b') = 1; /* the array's length */
    EXPECT("Ga", 0);
}

CASE(walk_passes_over_freed_blocks_unless_asked)
{
    globals[0] = address_of('a');
    add_edges("ab ac ad");
    metadata['b' - 'a'].state = DH_QUARANTINED;
    metadata['c' - 'a'].state = DH_UNUSED;
    EXPECT("Ga ad", 0);
    EXPECT("Ga ab ad", .visits_freed = true);
}

CASE(walk_can_be_stopped)
{
    globals[0] = address_of('a');
    stack[0] = address_of('z');
    add_edges("ab bc");
    stop_at = 'b';
    EXPECT("Ga ab", 0);
}

/* The random graphs hang from block 0. */
static int targets[BLOCKS][WORDS];

static void make_random_graph(unsigned seed)
{
    globals[0] = address_of('a');
    for (int from = 0; from < BLOCKS; from++)
        for (int i = 0; i < WORDS; i++) {
            int to = targets[from][i] = rand_r(&seed) % 5 < 2 ? NONE : rand_r(&seed) % BLOCKS;
            words_of('a' + from)[i] = to == NONE ? 0 : address_of('a' + to);
        }
}

/* The length of the shortest chain to each block, or NONE, if block `without` were not there. */
static void measure_chains(int without, int *lengths)
{
    for (int i = 0; i < BLOCKS; i++)
        lengths[i] = i || !without ? NONE : 1;
    for (int step = 0; step < BLOCKS * BLOCKS * WORDS; step++) {
        int from = step / WORDS % BLOCKS;
        int to = targets[from][step % WORDS];
        if (to != NONE && to != without && lengths[from] + 1 < lengths[to])
            lengths[to] = lengths[from] + 1;
    }
}

static size_t count_reachable(int without)
{
    int lengths[BLOCKS];
    size_t count = 0;
    measure_chains(without, lengths);
    for (int i = 0; i < BLOCKS; i++)
        count += lengths[i] != NONE;
    return count;
}

CASE(chains_are_shortest_and_referrers_complete)
{
    for (unsigned seed = 0; seed < 200; seed++) {
        int lengths[BLOCKS];
        make_random_graph(seed);
        measure_chains(NONE, lengths);
        for (int index = 0; index < BLOCKS; index++) {
            struct dh_block block = dh_heap_block(heap, index);
            dh_referrers chain = dh_find_chain(heap, &roots, &block);
            CHECK((int)chain.count == (lengths[index] == NONE ? 0 : lengths[index]));
            CHECK(!chain.count || chain.items[chain.count - 1].to.index == block.index);
            for (size_t i = 1; i < chain.count; i++)
                CHECK(dh_block_contains(&chain.items[i - 1].to, chain.items[i].reference.address));
            size_t pointers = index == 0;
            for (int i = 0; i < BLOCKS * WORDS; i++)
                pointers += targets[i / WORDS][i % WORDS] == index;
            CHECK(dh_find_referrers(heap, &roots, &block).count == pointers);
        }
    }
}

static uint64_t root_id(void *context, const struct dh_reference *reference)
{
    (void)context;
    return reference->address;
}

CASE(block_retains_what_is_unreachable_without_it)
{
    for (unsigned seed = 0; seed < 200; seed++) {
        make_random_graph(seed);
        struct dh_dominators tree = dh_find_dominators(heap, &roots, root_id, NULL);
        CHECK(tree.nodes.items[0].retained_blocks == BLOCKS);
        for (int index = 0; index < BLOCKS; index++) {
            size_t retained = count_reachable(NONE) - count_reachable(index);
            CHECK(!retained || tree.nodes.items[tree.node_of[index]].retained_blocks == retained);
        }
    }
}

CASE(stack_does_not_take_a_block_from_its_global_owner)
{
    globals[0] = address_of('a');
    stack[0] = address_of('b');
    add_edges("ab");
    struct dh_dominators tree = dh_find_dominators(heap, &roots, root_id, NULL);
    CHECK(tree.nodes.items[tree.node_of[1]].dominator == tree.node_of[0]);
}
