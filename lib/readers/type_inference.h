/* The types of a heap's blocks. In order of trust: the allocator that made a block, its vtable, the declared
 * type of a pointer to it, spread from the globals, and what is known of blocks with its stack and size. The
 * heap's process must stay paused while any of these is called. */
#ifndef DH_READERS_TYPE_INFERENCE_H
#define DH_READERS_TYPE_INFERENCE_H

#include "base/text.h"
#include "inspect/heap.h"
#include "inspect/stack_traces.h"
#include "readers/target.h"

struct dh_type_inference;

/* Cheap: the work is done when an answer needs it. Past `max_slots` slots, pointers are not followed. */
struct dh_type_inference *dh_type_inference_create(struct dh_target *target, struct dh_heap *heap,
                                                   struct dh_trace_cache *traces, uint64_t max_slots);

/* "struct entry", "app::Widget", "char[]", or NULL. Equal names are one pointer. */
const char *dh_block_type_name(struct dh_type_inference *inference, const struct dh_block *block);

/* Appends the way to the pointer at `address`: from the start of its block, as "->next" or "[3].key"; or in a
 * global, as ".head". Sets *field to the last member's name, if any. False, with nothing appended, if
 * unknown. */
bool dh_write_member_path(struct dh_type_inference *inference, struct dh_text *text, uint64_t address,
                          const char **field);

#endif
