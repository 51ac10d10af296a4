#include "readers/type_inference.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "readers/demangle.h"
#include "readers/describe_address.h"
#include "readers/dies.h"
#include "readers/locals.h"
#include "readers/symbols.h"
#include "readers/types.h"

#include <dwarf.h>
#include <string.h>

/* The evidence for a type, from weakest to strongest. BY_SIBLING: other blocks with the same stack and size
 * have it. AS_BYTES to AS_DECLARED: a typed pointer leads to the block, which fits as bytes, as a struct that
 * starts with that type, as several objects or as one. CERTAIN: the allocator or a vtable names it. */
enum confidence { UNKNOWN, BY_SIBLING, AS_BYTES, AS_BASE, AS_ARRAY, AS_DECLARED, CERTAIN };

struct type_guess {
    struct dh_type_info *type_info;
    uint8_t confidence;
    bool is_array;
    bool is_ambiguous; /* equally good pointers disagree */
    bool is_from_local;
    uint8_t cookie; /* the bytes before the elements, where new[] keeps their count */
};

struct variable {
    uint64_t address;
    struct dh_type_info *type_info;
};

struct dh_type_inference {
    struct dh_pointer_walk walk;
    struct dh_target *target;
    struct dh_heap *heap;
    struct dh_trace_cache *traces;
    bool may_propagate;
    bool keeps_guesses; /* only blocks of unknown type may get one */
    dh_mappings mappings;
    struct dh_map by_stack, by_vtable, names;
    DH_ARRAY(struct variable) variables;
    struct type_guess *guesses; /* by slot, once pointers have been followed */
    DH_ARRAY(uint64_t) pending;
    struct dh_span_view *slab; /* of the block being walked, if it is in one */
    uint64_t page_address;
    uint8_t page[2 * DH_PAGE];
};

struct dh_type_inference *dh_type_inference_create(struct dh_target *target, struct dh_heap *heap,
                                                   struct dh_trace_cache *traces, uint64_t max_slots)
{
    struct dh_type_inference *inference = DH_ARENA_NEW(heap->arena, struct dh_type_inference);
    *inference = (struct dh_type_inference){
        .target = target, .heap = heap, .traces = traces, .may_propagate = heap->slot_count <= max_slots};
    target->reader.list_mappings(&target->reader, heap->arena, &inference->mappings);
    return inference;
}

/* What the innermost frames of an allocation stack say about the type of its blocks. */
struct allocated_type {
    struct dh_type_info *type_info; /* NULL if they say nothing */
    bool is_array;
};

static struct allocated_type as_elements(struct dh_type_info *type_info)
{
    bool is_node = type_info && type_info->name && dh_starts_with(type_info->name, "std::_") &&
                   type_info->name[strlen(type_info->name) - 1] == '>';
    return (struct allocated_type){type_info, !is_node};
}

/* Guesses from the function's name, for code without debug information. */
static struct allocated_type type_from_name(struct dh_arena *arena, const char *function)
{
    static const char *const strings[] = {"strdup", "strndup", "std::string::_M_", "std::string::reserve",
                                          NULL};
    static const char *const allocators[] = {"std::__new_allocator<", "__gnu_cxx::new_allocator<",
                                             "std::allocator<", NULL};
    const char *name = dh_function_base_name(arena, dh_short_name(arena, function));
    if (dh_has_any_prefix(name + strspn(name, "_"), strings))
        return (struct allocated_type){dh_named_type(arena, "char"), true};
    const char *element = dh_has_any_prefix(name, allocators) && strstr(name, ">::allocate")
                              ? dh_first_template_argument(arena, name)
                              : NULL;
    return as_elements(element ? dh_named_type(arena, element) : NULL);
}

static struct allocated_type type_from_die(struct dh_dwarf_index *dwarf_index, Dwarf_Die *function)
{
    const char *name = dh_die_string(function, DW_AT_name);
    Dwarf_Die origin;
    if (name && strcmp(name, "allocate") == 0) {
        struct dh_type_info *result = dh_type_of(dwarf_index, function);
        return as_elements(result && result->kind == DH_POINTER ? dh_pointee(result) : NULL);
    }
    if (!name || !dh_starts_with(name, "make_unique<"))
        return (struct allocated_type){0};
    struct dh_type_info *allocated = dh_template_argument_of(
        dwarf_index, dh_die_reference(function, DW_AT_abstract_origin, &origin) ? &origin : function);
    return allocated && allocated->kind == DH_ARRAY_TYPE ? (struct allocated_type){allocated->element, true}
                                                         : (struct allocated_type){allocated, false};
}

static struct allocated_type type_at_location(struct dh_target *target, struct dh_location location,
                                              bool *should_continue)
{
    struct dh_file *file = dh_file_of_module(target, location.module);
    uint64_t address = dh_location_offset(location);
    struct allocated_type allocated = {0};
    *should_continue = false;
    if (dh_is_library_module(location.module)) { /* its debug information is slow to read, and not needed */
        const char *symbol = dh_symbol_at(file, address, &(uint64_t){0});
        return symbol ? type_from_name(target->arena, dh_demangle(target->arena, symbol, false)) : allocated;
    }
    struct dh_scopes scopes;
    dh_find_scopes(file, address, &scopes);
    DH_EACH(frame, dh_frames_at(target->arena, file, address)) {
        *should_continue = frame->function && dh_is_library_frame(frame);
        if (*should_continue && scopes.count)
            allocated = type_from_die(dh_dwarf_index_of(target->arena, file), &scopes.dies[--scopes.count]);
        if (*should_continue && !allocated.type_info)
            allocated = type_from_name(target->arena, frame->function);
        /* Only follow the allocator's own frames: a constructor that the library calls may allocate
         * anything. */
        *should_continue = *should_continue && strstr(frame->function, "allocat");
        if (allocated.type_info || !*should_continue)
            break;
    }
    return allocated;
}

/* Recognises a standard container's allocator, make_unique, make_shared, and the functions that allocate
 * strings. */
static struct allocated_type type_from_stack(struct dh_target *target, const struct dh_stack_trace *trace)
{
    struct allocated_type allocated = {0};
    bool should_continue = true;
    for (size_t i = 0; i < trace->locations.count && should_continue && !allocated.type_info; i++)
        allocated = type_at_location(target, trace->locations.items[i], &should_continue);
    return allocated;
}

static uint64_t word_at(struct dh_type_inference *inference, struct dh_span_view *view, uint64_t address)
{
    uint64_t word;
    if (view && view->span.kind == DH_SPAN_SLAB && view->span.slot_size < DH_PAGE) {
        memcpy(&word, dh_heap_bytes(inference->heap, view, address, sizeof word), sizeof word);
        return word;
    }
    if (address - inference->page_address > sizeof inference->page - sizeof word) {
        inference->page_address = address & -(uint64_t)DH_PAGE;
        dh_read_around_holes(inference->heap->reader, inference->page_address, inference->page,
                             sizeof inference->page);
    }
    memcpy(&word, inference->page + (address - inference->page_address), sizeof word);
    return word;
}

static struct dh_type_info *class_of(struct dh_type_inference *inference, uint64_t vtable)
{
    static struct dh_type_info none;
    struct dh_arena *arena = inference->heap->arena;
    const struct dh_mapping *mapping =
        vtable % sizeof vtable ? NULL : dh_mapping_at(&inference->mappings, vtable);
    if (!mapping || *mapping->path != '/' || mapping->writable)
        return NULL;
    void **known = dh_map_at(arena, &inference->by_vtable, vtable);
    const char *name = *known ? NULL : dh_class_with_vtable(inference->target, &inference->mappings, vtable);
    if (name) {
        const char *path = NULL;
        struct dh_file *file =
            dh_file_at(inference->target, &inference->mappings, vtable, &(uint64_t){0}, &path);
        struct dh_dwarf_index *dwarf_index =
            dh_module_kind_of(path) == DH_MODULE_USER ? dh_dwarf_index_of(arena, file) : NULL;
        *known = dwarf_index ? dh_type_info_of(dwarf_index, dh_definition_of(dwarf_index, name)) : NULL;
    }
    if (!*known)
        *known = name ? dh_named_type(arena, name) : &none;
    return *known == &none ? NULL : *known;
}

/* The type that a block's allocation stack or vtable shows. The size must fit, since an object with a vtable
 * may be only the first member of a larger one. */
static struct type_guess direct_guess(struct dh_type_inference *inference, const struct dh_block *block)
{
    uint64_t size = block->extent.size;
    struct allocated_type **allocated =
        (struct allocated_type **)dh_map_at(inference->heap->arena, &inference->by_stack, block->meta.stack);
    if (!*allocated)
        *(*allocated = DH_ARENA_NEW(inference->heap->arena, struct allocated_type)) =
            type_from_stack(inference->target, dh_trace_of(inference->traces, block->meta.stack));
    struct dh_type_info *type_info = (*allocated)->type_info;
    if (type_info && type_info->name && (!type_info->size || size % type_info->size == 0))
        return (struct type_guess){type_info, CERTAIN,
                                   .is_array =
                                       (*allocated)->is_array || (type_info->size && size > type_info->size)};
    type_info = size >= sizeof size && dh_is_in_use(block->meta)
                    ? class_of(inference, word_at(inference, block->view, block->extent.data))
                    : NULL;
    return type_info && (!type_info->size || type_info->size == size)
               ? (struct type_guess){type_info, .confidence = CERTAIN}
               : (struct type_guess){0};
}

static bool is_same(struct type_guess one, struct type_guess other)
{
    return one.is_array == other.is_array &&
           (one.type_info == other.type_info || strcmp(one.type_info->name, other.type_info->name) == 0);
}

static void adopt(struct dh_type_inference *inference, uint64_t index, struct type_guess guess)
{
    struct type_guess *current = &inference->guesses[index];
    if (inference->keeps_guesses && current->confidence && !current->is_from_local)
        return;
    guess.is_from_local = inference->keeps_guesses;
    if (guess.confidence && guess.confidence == current->confidence)
        current->is_ambiguous |= !is_same(*current, guess);
    if (guess.confidence <= current->confidence)
        return;
    *current = guess;
    if (guess.type_info->has_pointers)
        DH_PUSH(inference->heap->arena, &inference->pending) = index;
}

/* Whether a block that is a multiple of the type's size may be an array of it. A struct that points to its
 * own type is more likely a list node or a header, followed by other data. */
static bool may_be_element(struct dh_type_info *type_info, const struct dh_block *block)
{
    bool is_one_object = block->meta.alloc_kind >= DH_NEW && !(block->meta.alloc_kind & DH_NEW_ARRAY);
    bool is_link = false;
    DH_EACH(member, &type_info->members) {
        const struct dh_type_info *pointee =
            member->type_info->kind == DH_POINTER ? dh_pointee(member->type_info) : NULL;
        is_link |= pointee && pointee->name && strcmp(pointee->name, type_info->name) == 0;
    }
    return !is_link && !(is_one_object && type_info->kind == DH_STRUCT);
}

static struct type_guess fit(struct dh_type_inference *inference, struct dh_type_info *type_info,
                             const struct dh_block *block, uint64_t offset)
{
    uint64_t size = block->extent.size - offset;
    bool is_new_array = block->meta.alloc_kind >= DH_NEW && (block->meta.alloc_kind & DH_NEW_ARRAY);
    if (!type_info || !type_info->size || !type_info->name || size < type_info->size)
        return (struct type_guess){0};
    if (offset) {
        bool has_count = is_new_array && offset <= DH_ALIGNMENT && offset >= sizeof size &&
                         size % type_info->size == 0 &&
                         word_at(inference, block->view, block->extent.data + offset - sizeof size) ==
                             size / type_info->size;
        return (struct type_guess){type_info, has_count ? AS_DECLARED : UNKNOWN, true,
                                   .cookie = (uint8_t)offset};
    }
    if (type_info->size == 1 && type_info->kind == DH_OPAQUE)
        return (struct type_guess){type_info, AS_BYTES, .is_array = true};
    if (size == type_info->size || (type_info->is_flexible && type_info->kind == DH_STRUCT))
        return (struct type_guess){type_info, AS_DECLARED, .is_array = is_new_array};
    if (type_info->kind == DH_STRUCT && dh_is_start_of_struct(type_info->dwarf_index, &type_info->die, size))
        return (struct type_guess){type_info, .confidence = AS_BASE};
    return (struct type_guess){
        type_info, size % type_info->size == 0 && may_be_element(type_info, block) ? AS_ARRAY : UNKNOWN,
        .is_array = true};
}

static void on_pointer(struct dh_pointer_walk *walk, uint64_t address, struct dh_type_info *pointer)
{
    struct dh_type_inference *inference = (struct dh_type_inference *)walk;
    uint64_t value = word_at(inference, inference->slab, address);
    struct dh_block block;
    if (value && dh_heap_find(inference->heap, value, &block) && block.meta.state == DH_LIVE &&
        dh_block_contains(&block, value) && inference->guesses[block.index].confidence != CERTAIN)
        adopt(inference, block.index, fit(inference, dh_pointee(pointer), &block, value - block.extent.data));
}

static void drain(struct dh_type_inference *inference)
{
    for (size_t at = 0; at < inference->pending.count; at++) {
        if (at % 16384 == 0)
            dh_progress(inference->heap->arena, "following types", at, inference->heap->slot_count);
        struct dh_block block = dh_heap_block(inference->heap, inference->pending.items[at]);
        struct type_guess guess = inference->guesses[block.index];
        inference->slab = block.view;
        inference->walk = (struct dh_pointer_walk){on_pointer, block.extent.data + block.extent.size};
        for (uint64_t item = block.extent.data + guess.cookie;
             item < inference->walk.end && !guess.is_ambiguous;
             item = guess.is_array && guess.type_info->size ? item + guess.type_info->size : UINT64_MAX)
            dh_walk_pointers(&inference->walk, guess.type_info, item);
    }
    inference->pending.count = 0;
}

static void follow_globals(struct dh_type_inference *inference, const struct dh_mapping *first)
{
    struct dh_arena *arena = inference->heap->arena;
    const char *path = NULL;
    uint64_t start = 0;
    struct dh_file *file = dh_file_at(inference->target, &inference->mappings, first->start, &start, &path);
    struct dh_dwarf_index *dwarf_index = file ? dh_dwarf_index_of(arena, file) : &(struct dh_dwarf_index){0};
    inference->slab = NULL;
    DH_EACH(global, &dwarf_index->globals) {
        struct variable variable = {global->address - start + first->start,
                                    dh_type_of(dwarf_index, &global->die)};
        if (!variable.type_info || !variable.type_info->has_pointers ||
            !dh_mapping_at(&inference->mappings, variable.address + variable.type_info->size - 1))
            continue;
        DH_PUSH(arena, &inference->variables) = variable;
        inference->walk = (struct dh_pointer_walk){on_pointer, variable.address + variable.type_info->size};
        dh_walk_pointers(&inference->walk, variable.type_info, variable.address);
    }
    if (dwarf_index->is_damaged && inference->target->warn)
        inference->target->warn(
            inference->target,
            dh_sprintf(arena, "the debug information of %s cannot all be read, so some types may be missing",
                       path));
}

/* A local variable may be stale, so it never overrules other evidence. */
static void follow_locals(struct dh_type_inference *inference)
{
    inference->keeps_guesses = true;
    inference->slab = NULL;
    DH_EACH(local, dh_locals_of(inference->target)) {
        inference->walk = (struct dh_pointer_walk){on_pointer, local->address + local->type_info->size};
        dh_walk_pointers(&inference->walk, local->type_info, local->address);
    }
}

static uint64_t stack_and_size_key(const struct dh_block *block)
{
    return (uint64_t)block->meta.stack << 35 | (block->extent.size & ((UINT64_C(1) << 35) - 1));
}

static void share_among_siblings(struct dh_type_inference *inference)
{
    struct dh_heap *heap = inference->heap;
    struct dh_map siblings = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap) {
        struct type_guess guess = inference->guesses[block.index];
        if (!guess.confidence || !dh_trace_of(inference->traces, block.meta.stack)->locations.count)
            continue;
        struct type_guess **sibling =
            (struct type_guess **)dh_map_at(heap->arena, &siblings, stack_and_size_key(&block));
        if (!*sibling)
            *(*sibling = DH_ARENA_NEW(heap->arena, struct type_guess)) = guess;
        (*sibling)->is_ambiguous |= guess.is_ambiguous || !is_same(**sibling, guess);
        (*sibling)->confidence = BY_SIBLING;
    }
    DH_EACH_BLOCK(block, heap) {
        bool is_open = block.meta.state == DH_LIVE && !inference->guesses[block.index].confidence;
        const struct type_guess *sibling = is_open ? dh_map_get(&siblings, stack_and_size_key(&block)) : NULL;
        if (sibling && !sibling->is_ambiguous)
            adopt(inference, block.index, *sibling);
    }
}

static void propagate(struct dh_type_inference *inference)
{
    struct dh_heap *heap = inference->heap;
    struct dh_block block;
    if (inference->guesses || !inference->may_propagate)
        return;
    inference->guesses = dh_alloc(heap->arena, heap->slot_count, sizeof *inference->guesses);
    DH_EACH_BLOCK(block, heap)
        if (block.meta.state == DH_LIVE)
            adopt(inference, block.index, direct_guess(inference, &block));
    DH_EACH(mapping, &inference->mappings)
        if (dh_starts_module(&inference->mappings, mapping) &&
            mapping->start != heap->descriptor->image_start &&
            dh_module_kind_of(mapping->path) == DH_MODULE_USER)
            follow_globals(inference, mapping);
    drain(inference);
    follow_locals(inference);
    drain(inference);
    share_among_siblings(inference);
    drain(inference);
}

static struct type_guess guess_for(struct dh_type_inference *inference, const struct dh_block *block)
{
    struct type_guess guess = inference->guesses && block->meta.state == DH_LIVE
                                  ? (struct type_guess){0}
                                  : direct_guess(inference, block);
    if (guess.confidence || block->meta.state != DH_LIVE)
        return guess;
    propagate(inference);
    return inference->guesses && !inference->guesses[block->index].is_ambiguous
               ? inference->guesses[block->index]
               : guess;
}

/* Returns one pointer for all equal names. A block from make_shared is named after the object inside it. */
static const char *intern(struct dh_type_inference *inference, const char *name)
{
    static const char *const wrappers[] = {"std::_Sp_counted_ptr_inplace<", "std::__shared_ptr_emplace<",
                                           NULL};
    struct dh_arena *arena = inference->heap->arena;
    const char *known = dh_map_get(&inference->names, (uintptr_t)name);
    if (known)
        return known;
    const char *inner = dh_has_any_prefix(name, wrappers) ? dh_first_template_argument(arena, name) : NULL;
    void **same = dh_map_at(arena, &inference->names, dh_hash_string(0, inner ? inner : name) >> 1);
    known = *same = *same ? *same : (void *)(inner ? inner : name);
    return *dh_map_at(arena, &inference->names, (uintptr_t)name) = (void *)known;
}

const char *dh_block_type_name(struct dh_type_inference *inference, const struct dh_block *block)
{
    struct type_guess guess = guess_for(inference, block);
    return guess.confidence && guess.type_info->name
               ? intern(inference, guess.is_array ? guess.type_info->array_name : guess.type_info->name)
               : NULL;
}

static bool write_access(struct dh_type_inference *inference, struct dh_text *text, uint64_t address,
                         const char **field)
{
    struct dh_block block;
    if (!dh_heap_find(inference->heap, address, &block)) {
        const struct dh_local *local = dh_local_at(inference->target, address);
        if (local)
            return dh_write_field(text, local->type_info, address - local->address, field);
        propagate(inference);
        DH_EACH(variable, &inference->variables)
            if (address - variable->address < variable->type_info->size)
                return dh_write_field(text, variable->type_info, address - variable->address, field);
        return false;
    }
    struct type_guess guess = guess_for(inference, &block);
    uint64_t offset = address - block.extent.data - guess.cookie;
    if (!guess.confidence || !guess.type_info->size)
        return false;
    if (guess.is_array || guess.type_info->kind == DH_POINTER) {
        dh_printf(text, "[%" PRIu64 "]", offset / guess.type_info->size);
        return dh_write_field(text, guess.type_info, offset % guess.type_info->size, field);
    }
    size_t start = text->length;
    dh_put(text, "-");
    bool is_known = dh_write_field(text, guess.type_info, offset, field);
    if (text->data[start + 1] == '.')
        text->data[start + 1] = '>';
    else
        text->data[text->length = start] = '\0';
    return is_known;
}

bool dh_write_member_path(struct dh_type_inference *inference, struct dh_text *text, uint64_t address,
                          const char **field)
{
    size_t start = text->length;
    *field = NULL;
    dh_put(text, "");
    if (write_access(inference, text, address, field))
        return true;
    text->data[text->length = start] = '\0';
    *field = NULL;
    return false;
}
