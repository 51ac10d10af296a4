#include "runtime/heap/lanes.h"

#include "runtime/heap/blocks.h"
#include "runtime/heap/list.h"
#include "runtime/heap/quarantine.h"
#include "runtime/os/pages.h"

static dh_header *make_sentinel(void)
{
    struct dh_alloc_context alloc = {.args = {.alignment = DH_ALIGNMENT, .block_type = _IGNORE_BLOCK}};
    struct dh_slot_ref slot;
    dh_tls.internal_depth++;
    char *data = dh_block_init(&alloc, &slot);
    dh_tls.internal_depth--;
    return data ? dh_header_of(data) : NULL;
}

/* Its stretch goes in front, since what the thread has made so far is older. */
static struct dh_thread_heap *create_thread_heap(void)
{
    struct dh_thread_heap *heap = dh_internal_mmap(sizeof *heap);
    if (!heap || !dh_quarantine_init_thread_heap(heap) || !(heap->head = make_sentinel()) ||
        !(heap->tail = make_sentinel()))
        return NULL;
    dh_link(NULL, heap->tail);
    dh_link(NULL, heap->head);
    heap->desc.lock = dh_thread_id();
    dh_heap_descriptor.thread_heaps[dh_heap_descriptor.thread_heap_count] = (uint64_t)heap;
    DH_COMPILER_BARRIER();
    dh_heap_descriptor.thread_heap_count++;
    return heap;
}

/* A thread that gets the control block of one that has ended gets its lane too. */
void dh_attach_thread_heap(void)
{
    static void *thread_of[DH_MAX_THREAD_HEAPS];
    size_t index = 0;
    while (index < dh_heap_descriptor.thread_heap_count && thread_of[index] != __builtin_thread_pointer())
        index++;
    if (index == DH_MAX_THREAD_HEAPS)
        index = dh_thread_id() % DH_MAX_THREAD_HEAPS;
    else
        thread_of[index] = __builtin_thread_pointer();
    dh_tls.thread_heap =
        index < dh_heap_descriptor.thread_heap_count ? dh_thread_heap_at(index + 1) : create_thread_heap();
}
