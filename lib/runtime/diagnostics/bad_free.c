#include "runtime/diagnostics/bad_free.h"

#include "base/strings.h"
#include "runtime/diagnostics/errors.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/origin.h"

enum dh_detail dh_fill_in_value(uint64_t value)
{
    enum { OFFSET_BITS = 20 };
    static const uint8_t fills[] = {DH_FILL_FREED, DH_FILL_NEW, DH_FILL_GUARD};
    for (size_t i = 0; i < DH_COUNT(fills); i++)
        if ((value - dh_vector_of(fills[i])[0] + (1 << OFFSET_BITS)) >> (OFFSET_BITS + 1) == 0)
            return (enum dh_detail)(DH_FROM_FREED_FILL + i);
    return DH_NO_DETAIL;
}

struct bad_free {
    struct dh_batch batch;
    struct dh_error error;
};

static bool is_on_a_stack(struct dh_heap *heap, uint64_t address, dh_frame_ptr frame)
{
    dh_mappings mappings = {0};
    heap->reader->list_mappings(heap->reader, heap->arena, &mappings);
    const struct dh_mapping *mapping = dh_mapping_at(&mappings, address);
    return mapping &&
           (mapping == dh_mapping_at(&mappings, (uint64_t)frame) || strcmp(mapping->path, "[stack]") == 0);
}

static void gather(struct dh_heap *heap, void *argument)
{
    struct bad_free *bad_free = argument;
    struct dh_error *error = &bad_free->error;
    struct dh_block block;
    if (dh_heap_find(heap, error->address, &block)) {
        error->block = dh_describe_block(heap, dh_self_traces(), &block);
        error->has_offset = error->kind == DH_INVALID_FREE;
        error->offset = (int64_t)(error->address - block.extent.data);
    } else if (!error->detail && is_on_a_stack(heap, error->address, bad_free->batch.call.frame)) {
        error->detail = DH_POINTER_ON_STACK;
    }
    dh_batch_add(&bad_free->batch, *error, false);
}

static void report_bad_free(const struct dh_mismatch *mismatch, enum dh_report_mode mode, struct dh_call call)
{
    struct bad_free bad_free = {
        {gather, .mode = mode, .call = call, .stack = dh_stack_for_report(call.frame)}, mismatch->error};
    bad_free.error.exact = true;
    if (!dh_error_repeats(&mismatch->error, bad_free.batch.stack, mismatch->meta.stack))
        dh_batch_report(&bad_free.batch);
}

void dh_report_bad_pointer(const void *pointer, struct dh_call call)
{
    struct dh_mismatch mismatch = {.error = {.kind = DH_INVALID_FREE, .address = (uint64_t)pointer}};
    struct dh_slot_ref slot;
    bool taken = dh_lock();
    if (dh_find_block(pointer, &slot))
        mismatch.error.kind = DH_DOUBLE_FREE;
    if (dh_locate(pointer, &slot))
        mismatch.meta = *slot.meta;
    dh_unlock_if(taken);
    mismatch.error.detail =
        dh_module_at((uint64_t)pointer) ? DH_POINTER_TO_GLOBAL : dh_fill_in_value((uint64_t)pointer);
    report_bad_free(&mismatch, DH_REPORT_ERROR, call);
}

struct operator_query {
    uint32_t stack;
    bool is_operator;
};

static void check_allocating_function(void *argument)
{
    struct operator_query *operator_query = argument;
    const struct dh_stack_trace *trace = dh_trace_of(dh_self_traces(), operator_query->stack);
    dh_traces_resolve(dh_self_traces());
    const char *function = trace->frames.count ? trace->frames.items[0].function : NULL;
    operator_query->is_operator = function && dh_starts_with(function, "operator new");
}

/* Such as operator new(size_t, const char *file, int line), whose blocks are freed by plain delete. */
static bool is_from_user_operator_new(uint32_t stack)
{
    struct operator_query operator_query = {stack, false};
    dh_run_locked(NULL, check_allocating_function, &operator_query);

    return operator_query.is_operator;
}

/* Whether the malloc or free in a mismatch was really another operator new or delete. */
static bool is_replaced_operator(const struct dh_mismatch *mismatch, struct dh_dealloc_info dealloc,
                                 struct dh_call call)
{
    if (dealloc.alloc_kind == DH_MALLOC)
        return dh_module_has_own_operators(dh_module_at(DH_RETURN_ADDRESS(call.frame)));
    uint64_t allocator = dh_stack_top(mismatch->meta.stack);
    if (mismatch->meta.alloc_kind >= DH_NEW)
        return false;
    return dh_module_has_own_operators(allocator ? (uint32_t)(allocator >> DH_FRAME_MODULE_SHIFT)
                                                 : dh_module_at(DH_RETURN_ADDRESS(call.frame))) ||
           is_from_user_operator_new(mismatch->meta.stack);
}

bool dh_report_mismatch(const struct dh_mismatch *mismatch, struct dh_dealloc_info dealloc,
                        struct dh_call call)
{
    if ((mismatch->meta.alloc_kind == DH_CRT_ALIGNED) != (dealloc.alloc_kind == DH_CRT_ALIGNED)) {
        report_bad_free(mismatch, DH_REPORT_ERROR, call);
        errno = EINVAL;
        return false;
    }
    if (mismatch->error.detail == DH_WRONG_TYPE) {
        report_bad_free(mismatch, DH_REPORT_ERROR, call);
        return true;
    }
    /* Microsoft's heap does not check families, and code written for it mixes _dbg functions with new and
     * delete. */
    bool is_allowed_by_crt = dealloc.api == DH_API_DEBUG ||
                             (mismatch->meta.type != DH_TYPE_NORMAL && !dh_policy.strict_mismatches);
    if (!is_allowed_by_crt && dh_settings.mismatches &&
        (mismatch->error.detail != DH_NO_DETAIL || !is_replaced_operator(mismatch, dealloc, call)))
        report_bad_free(mismatch, dh_policy.strict_mismatches ? DH_REPORT_ERROR : DH_REPORT_WARNING, call);
    return true;
}
