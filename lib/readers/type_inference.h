/* Infers the C or C++ type of heap blocks. The evidence is, from strongest to weakest: the allocator function
 * on the block's stack; its vtable; the declared type of a pointer to it, propagated from global and then
 * local variables; and the type of other blocks with the same stack and size. The target must stay paused
 * during all of these calls. */
#ifndef DH_READERS_TYPE_INFERENCE_H
#define DH_READERS_TYPE_INFERENCE_H

#include "base/text.h"
#include "inspect/heap.h"
#include "inspect/stack_traces.h"
#include "readers/target.h"

struct dh_type_inference;

/* Does no work until a type is asked for. In a heap of more than `max_slots` slots, types are not propagated
 * along pointers. */
struct dh_type_inference *dh_type_inference_create(struct dh_target *target, struct dh_heap *heap,
                                                   struct dh_trace_cache *traces, uint64_t max_slots);

/* "struct entry", "app::Widget", "char[]", or NULL. Equal names can be compared as pointers. */
const char *dh_block_type_name(struct dh_type_inference *inference, const struct dh_block *block);

/* Appends the C expression that selects the pointer at `address`: in a block, such as "->next" or "[3].key",
 * and in a variable, such as ".head". Sets *field to the last member's name, if any. Returns false, and
 * appends nothing, if the type is unknown. */
bool dh_write_member_path(struct dh_type_inference *inference, struct dh_text *text, uint64_t address,
                          const char **field);

#endif
