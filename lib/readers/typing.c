#include "readers/typing.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "readers/makers.h"
#include "readers/names.h"
#include "readers/places.h"

enum trust { UNKNOWN, BY_SIBLING, AS_BYTES, AS_ARRAY, AS_DECLARED, CERTAIN };

struct belief {
    struct dh_shape *shape;
    uint8_t trust;
    bool is_array;
    bool is_disputed; /* equally good pointers disagree */
    uint8_t cookie;   /* the bytes before the elements, where new[] keeps their count */
};

struct variable {
    uint64_t address;
    struct dh_shape *shape;
};

struct dh_typing {
    struct dh_pointer_walk walk;
    struct dh_source *source;
    struct dh_heap *heap;
    struct dh_trace_cache *traces;
    bool may_spread;
    dh_mappings mappings;
    struct dh_map by_stack, by_vtable, names;
    DH_ARRAY(struct variable) variables;
    struct belief *beliefs; /* by slot, once pointers have been followed */
    DH_ARRAY(uint64_t) pending;
    struct dh_span_view *slab; /* of the block being walked, if it is in one */
    uint64_t page_address;
    uint8_t page[2 * DH_PAGE];
};

struct dh_typing *dh_typing_create(struct dh_source *source, struct dh_heap *heap,
                                   struct dh_trace_cache *traces, uint64_t spread_max)
{
    struct dh_typing *typing = DH_ARENA_NEW(heap->arena, struct dh_typing);
    *typing = (struct dh_typing){
        .source = source, .heap = heap, .traces = traces, .may_spread = heap->slot_count <= spread_max};
    source->reader.list_mappings(&source->reader, heap->arena, &typing->mappings);
    return typing;
}

static uint64_t word_at(struct dh_typing *typing, struct dh_span_view *view, uint64_t address)
{
    uint64_t word;
    if (view && view->span.kind == DH_SPAN_SLAB && view->span.slot_size < DH_PAGE) {
        memcpy(&word, dh_heap_bytes(typing->heap, view, address, sizeof word), sizeof word);
        return word;
    }
    if (address - typing->page_address > sizeof typing->page - sizeof word) {
        typing->page_address = address & -(uint64_t)DH_PAGE;
        dh_read_around_holes(typing->heap->reader, typing->page_address, typing->page, sizeof typing->page);
    }
    memcpy(&word, typing->page + (address - typing->page_address), sizeof word);
    return word;
}

static struct dh_shape *class_of(struct dh_typing *typing, uint64_t vtable)
{
    static struct dh_shape none;
    struct dh_arena *arena = typing->heap->arena;
    const struct dh_mapping *mapping =
        vtable % sizeof vtable ? NULL : dh_mapping_at(&typing->mappings, vtable);
    if (!mapping || *mapping->path != '/' || mapping->writable)
        return NULL;
    void **known = dh_map_at(arena, &typing->by_vtable, vtable);
    const char *name = *known ? NULL : dh_class_with_vtable(typing->source, &typing->mappings, vtable);
    if (name) {
        const char *path = NULL;
        struct dh_file *file = dh_file_at(typing->source, &typing->mappings, vtable, &(uint64_t){0}, &path);
        struct dh_catalog *catalog =
            dh_is_library_module(&(struct dh_module_view){.path = path}) ? NULL : dh_catalog_of(arena, file);
        *known = catalog ? dh_shape_of(catalog, dh_definition_of(catalog, name)) : NULL;
    }
    if (!*known)
        *known = name ? dh_named_shape(arena, name) : &none;
    return *known == &none ? NULL : *known;
}

/* What a block says of itself. An object with a vtable may be only the first member of a larger one. */
static struct belief own_evidence(struct dh_typing *typing, const struct dh_block *block)
{
    uint64_t size = block->extent.size;
    struct dh_made **made =
        (struct dh_made **)dh_map_at(typing->heap->arena, &typing->by_stack, block->record.stack);
    if (!*made)
        *(*made = DH_ARENA_NEW(typing->heap->arena, struct dh_made)) =
            dh_made_at(typing->source, dh_trace_of(typing->traces, block->record.stack));
    struct dh_shape *shape = (*made)->shape;
    if (shape && shape->name && (!shape->size || size % shape->size == 0))
        return (struct belief){shape, CERTAIN,
                               .is_array = (*made)->is_array || (shape->size && size > shape->size)};
    shape = size >= sizeof size && dh_is_in_use(block->record)
                ? class_of(typing, word_at(typing, block->view, block->extent.data))
                : NULL;
    return shape && (!shape->size || shape->size == size) ? (struct belief){shape, .trust = CERTAIN}
                                                          : (struct belief){0};
}

static bool is_same(struct belief one, struct belief other)
{
    return one.is_array == other.is_array &&
           (one.shape == other.shape || strcmp(one.shape->name, other.shape->name) == 0);
}

static void adopt(struct dh_typing *typing, uint64_t index, struct belief belief)
{
    struct belief *held = &typing->beliefs[index];
    if (belief.trust && belief.trust == held->trust)
        held->is_disputed |= !is_same(*held, belief);
    if (belief.trust <= held->trust)
        return;
    *held = belief;
    if (belief.shape->has_pointers)
        DH_PUSH(typing->heap->arena, &typing->pending) = index;
}

/* A struct that points to its own kind is a link or a header, and the rest of its block is something else. */
static bool may_be_element(struct dh_shape *shape, const struct dh_block *block)
{
    bool is_one_object = block->record.alloc_kind >= DH_NEW && !(block->record.alloc_kind & DH_NEW_ARRAY);
    bool is_link = false;
    DH_EACH(member, &shape->members) {
        const struct dh_shape *target =
            member->shape->form == DH_POINTER ? dh_target_of(member->shape) : NULL;
        is_link |= target && target->name && strcmp(target->name, shape->name) == 0;
    }
    return !is_link && !(is_one_object && shape->form == DH_RECORD);
}

static struct belief fit(struct dh_typing *typing, struct dh_shape *shape, const struct dh_block *block,
                         uint64_t offset)
{
    uint64_t size = block->extent.size - offset;
    bool is_new_array = block->record.alloc_kind >= DH_NEW && (block->record.alloc_kind & DH_NEW_ARRAY);
    if (!shape || !shape->size || !shape->name || size < shape->size)
        return (struct belief){0};
    if (offset) {
        bool has_count =
            is_new_array && offset <= DH_ALIGNMENT && offset >= sizeof size && size % shape->size == 0 &&
            word_at(typing, block->view, block->extent.data + offset - sizeof size) == size / shape->size;
        return (struct belief){shape, has_count ? AS_DECLARED : UNKNOWN, true, false, (uint8_t)offset};
    }
    if (shape->size == 1 && shape->form == DH_OPAQUE)
        return (struct belief){shape, AS_BYTES, .is_array = true};
    if (size == shape->size || (shape->is_flexible && shape->form == DH_RECORD))
        return (struct belief){shape, AS_DECLARED, .is_array = is_new_array};
    return (struct belief){shape,
                           size % shape->size == 0 && may_be_element(shape, block) ? AS_ARRAY : UNKNOWN,
                           .is_array = true};
}

static void on_pointer(struct dh_pointer_walk *walk, uint64_t address, struct dh_shape *pointer)
{
    struct dh_typing *typing = (struct dh_typing *)walk;
    uint64_t value = word_at(typing, typing->slab, address);
    struct dh_block block;
    if (value && dh_heap_find(typing->heap, value, &block) && block.record.state == DH_LIVE &&
        dh_block_contains(&block, value) && typing->beliefs[block.index].trust != CERTAIN)
        adopt(typing, block.index, fit(typing, dh_target_of(pointer), &block, value - block.extent.data));
}

static void drain(struct dh_typing *typing)
{
    for (size_t at = 0; at < typing->pending.count; at++) {
        if (at % 16384 == 0)
            dh_progress(typing->heap->arena, "following types", at, typing->heap->slot_count);
        struct dh_block block = dh_heap_block(typing->heap, typing->pending.items[at]);
        struct belief belief = typing->beliefs[block.index];
        typing->slab = block.view;
        typing->walk = (struct dh_pointer_walk){on_pointer, block.extent.data + block.extent.size};
        for (uint64_t item = block.extent.data + belief.cookie;
             item < typing->walk.end && !belief.is_disputed;
             item = belief.is_array && belief.shape->size ? item + belief.shape->size : UINT64_MAX)
            dh_walk_pointers(&typing->walk, belief.shape, item);
    }
    typing->pending.count = 0;
}

static void follow_globals(struct dh_typing *typing, const struct dh_mapping *first)
{
    struct dh_arena *arena = typing->heap->arena;
    const char *path = NULL;
    uint64_t start = 0;
    struct dh_file *file = dh_file_at(typing->source, &typing->mappings, first->start, &start, &path);
    struct dh_catalog *catalog = file ? dh_catalog_of(arena, file) : &(struct dh_catalog){0};
    typing->slab = NULL;
    DH_EACH(global, &catalog->globals) {
        struct variable variable = {global->address - start + first->start,
                                    dh_type_of(catalog, &global->die)};
        if (!variable.shape || !variable.shape->has_pointers ||
            !dh_mapping_at(&typing->mappings, variable.address + variable.shape->size - 1))
            continue;
        DH_PUSH(arena, &typing->variables) = variable;
        typing->walk = (struct dh_pointer_walk){on_pointer, variable.address + variable.shape->size};
        dh_walk_pointers(&typing->walk, variable.shape, variable.address);
    }
    struct dh_text warning = {.arena = arena};
    if (catalog->is_damaged && typing->source->warn) {
        dh_printf(&warning, "the debug information of %s cannot all be read, so some types may be missing",
                  path);
        typing->source->warn(typing->source, warning.data);
    }
}

static uint64_t family_of(const struct dh_block *block)
{
    return (uint64_t)block->record.stack << 35 | (block->extent.size & ((UINT64_C(1) << 35) - 1));
}

static void share_among_siblings(struct dh_typing *typing)
{
    struct dh_heap *heap = typing->heap;
    struct dh_map families = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap) {
        struct belief belief = typing->beliefs[block.index];
        if (!belief.trust || !dh_trace_of(typing->traces, block.record.stack)->locations.count)
            continue;
        struct belief **family = (struct belief **)dh_map_at(heap->arena, &families, family_of(&block));
        if (!*family)
            *(*family = DH_ARENA_NEW(heap->arena, struct belief)) = belief;
        (*family)->is_disputed |= belief.is_disputed || !is_same(**family, belief);
        (*family)->trust = BY_SIBLING;
    }
    DH_EACH_BLOCK(block, heap) {
        bool is_open = block.record.state == DH_LIVE && !typing->beliefs[block.index].trust;
        const struct belief *family = is_open ? dh_map_get(&families, family_of(&block)) : NULL;
        if (family && !family->is_disputed)
            adopt(typing, block.index, *family);
    }
}

static void spread(struct dh_typing *typing)
{
    struct dh_heap *heap = typing->heap;
    struct dh_block block;
    if (typing->beliefs || !typing->may_spread)
        return;
    typing->beliefs = dh_alloc(heap->arena, heap->slot_count, sizeof *typing->beliefs);
    DH_EACH_BLOCK(block, heap)
        if (block.record.state == DH_LIVE)
            adopt(typing, block.index, own_evidence(typing, &block));
    DH_EACH(mapping, &typing->mappings)
        if (dh_starts_module(&typing->mappings, mapping) && mapping->start != heap->descriptor->image_start &&
            !dh_is_library_module(&(struct dh_module_view){.path = mapping->path}))
            follow_globals(typing, mapping);
    drain(typing);
    share_among_siblings(typing);
    drain(typing);
}

static struct belief belief_in(struct dh_typing *typing, const struct dh_block *block)
{
    struct belief belief =
        typing->beliefs && block->record.state == DH_LIVE ? (struct belief){0} : own_evidence(typing, block);
    if (belief.trust || block->record.state != DH_LIVE)
        return belief;
    spread(typing);
    return typing->beliefs && !typing->beliefs[block->index].is_disputed ? typing->beliefs[block->index]
                                                                         : belief;
}

/* A block from make_shared is, to its user, the object inside it. */
static const char *intern(struct dh_typing *typing, const char *name)
{
    static const char *const wrappers[] = {"std::_Sp_counted_ptr_inplace<", "std::__shared_ptr_emplace<",
                                           NULL};
    struct dh_arena *arena = typing->heap->arena;
    const char *known = dh_map_get(&typing->names, (uintptr_t)name);
    if (known)
        return known;
    const char *inner = dh_has_any_prefix(name, wrappers) ? dh_first_argument(arena, name) : NULL;
    void **same = dh_map_at(arena, &typing->names, dh_hash_string(0, inner ? inner : name) >> 1);
    known = *same = *same ? *same : (void *)(inner ? inner : name);
    return *dh_map_at(arena, &typing->names, (uintptr_t)name) = (void *)known;
}

const char *dh_object_name(struct dh_typing *typing, const struct dh_block *block)
{
    struct belief belief = belief_in(typing, block);
    return belief.trust && belief.shape->name
               ? intern(typing, belief.is_array ? belief.shape->array_name : belief.shape->name)
               : NULL;
}

static bool write_access(struct dh_typing *typing, struct dh_text *text, uint64_t address, const char **field)
{
    struct dh_block block;
    if (!dh_heap_find(typing->heap, address, &block)) {
        spread(typing);
        DH_EACH(variable, &typing->variables)
            if (address - variable->address < variable->shape->size)
                return dh_write_field(text, variable->shape, address - variable->address, field);
        return false;
    }
    struct belief belief = belief_in(typing, &block);
    uint64_t offset = address - block.extent.data - belief.cookie;
    if (!belief.trust || !belief.shape->size)
        return false;
    if (belief.is_array || belief.shape->form == DH_POINTER) {
        dh_printf(text, "[%" PRIu64 "]", offset / belief.shape->size);
        return dh_write_field(text, belief.shape, offset % belief.shape->size, field);
    }
    size_t start = text->length;
    dh_put(text, "-");
    bool is_known = dh_write_field(text, belief.shape, offset, field);
    if (text->data[start + 1] == '.')
        text->data[start + 1] = '>';
    else
        text->data[text->length = start] = '\0';
    return is_known;
}

bool dh_write_access(struct dh_typing *typing, struct dh_text *text, uint64_t address, const char **field)
{
    size_t start = text->length;
    *field = NULL;
    dh_put(text, "");
    if (write_access(typing, text, address, field))
        return true;
    text->data[text->length = start] = '\0';
    *field = NULL;
    return false;
}
