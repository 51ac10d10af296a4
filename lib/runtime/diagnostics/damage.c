#include "runtime/diagnostics/damage.h"

#include "inspect/block_check.h"
#include "runtime/diagnostics/errors.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/repair.h"
#include "runtime/stacks/capture.h"

struct damage_scan {
    struct dh_batch batch;
    uint64_t address; /* 0 for the whole heap */
};

static dh_damages find_damage(struct dh_heap *heap, uint64_t address)
{
    dh_damages found = {0};
    struct dh_block block;
    struct dh_block_damage found_damage;
    if (!address) {
        dh_check_heap(heap, &found);
    } else if (dh_heap_find(heap, address, &block) && dh_block_has_bytes(&block) &&
               dh_check_block(heap, &block, &found_damage)) {
        uint64_t reach = found_damage.reaches_slot_end || found_damage.header.length ? DH_DAMAGE_REACH : 0;
        dh_check_range(heap, address - dh_min(address, reach), address + reach + 1, &found);
    }
    dh_damages near = {0};
    DH_EACH(damage, &found)
        if (!address || (address >= damage->start && address < damage->end))
            DH_PUSH(heap->arena, &near) = *damage;
    return near;
}

static uint64_t newest_first(const void *damage)
{
    return ~(uint64_t)((const struct dh_damage *)damage)->block.meta.number;
}

/* Microsoft's free reports known damage again, unless _CRTDBG_CHECK_ALWAYS_DF has just done so. */
static bool should_report(const struct damage_scan *scan, const struct dh_damage *damage, bool is_known)
{
    if (scan->batch.mode == DH_REPORT_CHECK || !is_known)
        return true;
    return scan->address && !dh_policy.logs_errors && !(_crtDbgFlag & _CRTDBG_CHECK_ALWAYS_DF) &&
           damage->block.view;
}

static bool is_inherited(const struct dh_damage *damage)
{
    return damage->block.view && damage->block.meta.number < dh_heap_descriptor.inherited_below;
}

static void gather(struct dh_heap *heap, void *argument)
{
    struct damage_scan *scan = argument;
    dh_damages damages = find_damage(heap, scan->address);
    if (scan->batch.mode == DH_REPORT_CHECK)
        DH_SORT(heap->arena, &damages, newest_first);
    DH_EACH(damage, &damages) {
        bool was_caught = damage->block.meta.write_reported &&
                          (damage->kind == DH_OVERFLOW || damage->kind == DH_USE_AFTER_FREE);
        bool is_known = damage->block.view && (damage->block.meta.damage_reported || was_caught);
        /* At a child's exit, damage in an inherited block is left for the parent to report. */
        if (should_report(scan, damage, is_known) && (scan->batch.call.frame || !is_inherited(damage)))
            dh_batch_add(&scan->batch, dh_describe_damage(heap, dh_self_traces(), damage), is_known);
        if (damage->block.view)
            dh_meta_of(&damage->block)->damage_reported = true;
    }
}

/* Returns whether there is any damage. */
static bool report(const void *address, enum dh_report_mode mode, struct dh_call call)
{
    struct damage_scan scan = {.batch = {gather, .mode = mode, .call = call}, .address = (uint64_t)address};
    /* Most checks of the whole heap find nothing, and need no stack. */
    bool is_damaged = address || dh_heap_is_damaged(call.frame ? 0 : dh_heap_descriptor.inherited_below);
    if (is_damaged) {
        scan.batch.stack = call.frame ? dh_stack_for_report(call.frame) : 0;
        dh_batch_report(&scan.batch);
    }
    return is_damaged;
}

static void repair(struct dh_heap *heap, void *address)
{
    dh_damages damages = find_damage(heap, (uint64_t)address);
    dh_repair(heap, &damages);
}

void dh_report_and_repair(const void *address, struct dh_call call)
{
    if (report(address, DH_REPORT_ERROR, call))
        dh_with_heap(NULL, repair, (void *)address);
}

void dh_report_all_damage(struct dh_call call, bool in_signal_handler)
{
    report(NULL, in_signal_handler ? DH_REPORT_IN_SIGNAL : DH_REPORT_ERROR, call);
}

bool dh_crt_check_memory(struct dh_call call)
{
    return !report(NULL, DH_REPORT_CHECK, call);
}
