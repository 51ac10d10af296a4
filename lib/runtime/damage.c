#include "runtime/damage.h"

#include "inspect/check.h"
#include "inspect/symptoms.h"
#include "runtime/errors.h"
#include "runtime/list.h"
#include "runtime/self.h"
#include "runtime/spans.h"
#include "runtime/stacks.h"
#include "runtime/watch.h"

struct survey {
    struct dh_batch batch;
    uint64_t address; /* 0 for the whole heap */
    dh_damages damages;
};

static struct dh_record *record_of(const struct dh_block *block)
{
    return (struct dh_record *)block->view->span.records + (block->index - block->view->first_index);
}

static dh_damages find_damage(struct dh_heap *heap, uint64_t address)
{
    dh_damages found = {0};
    struct dh_block block;
    struct dh_symptoms symptoms;
    if (!address) {
        dh_check_heap(heap, &found);
    } else if (dh_heap_find(heap, address, &block) && dh_block_has_bytes(&block) &&
               dh_examine(heap, &block, &symptoms)) {
        uint64_t reach = symptoms.spills || symptoms.front.length ? DH_DAMAGE_REACH : 0;
        dh_check_range(heap, address - dh_min(address, reach), address + reach + 1, &found);
    }
    dh_damages near = {0};
    DH_EACH(damage, &found)
        if (!address || (address >= damage->start && address < damage->end))
            DH_PUSH(heap->job, &near) = *damage;
    return near;
}

static void look(struct dh_heap *heap, void *argument)
{
    struct survey *survey = argument;
    survey->damages = find_damage(heap, survey->address);
}

static uint64_t newest_first(const void *damage)
{
    return ~(uint64_t)((const struct dh_damage *)damage)->block.record.number;
}

/* Microsoft's free leaves the guards to the check that CHECK_ALWAYS has just made. */
static bool is_told(const struct survey *survey, const struct dh_damage *damage, bool is_known)
{
    if (survey->batch.gravity == DH_AS_CHECK || !is_known)
        return true;
    return survey->address && !dh_process.preloaded && !(_crtDbgFlag & _CRTDBG_CHECK_ALWAYS_DF) &&
           damage->block.view;
}

static bool is_parents(const struct dh_damage *damage)
{
    return damage->block.view && damage->block.record.number < dh_state.inherited_below;
}

static void gather(struct dh_heap *heap, void *argument)
{
    struct survey *survey = argument;
    look(heap, survey);
    if (survey->batch.gravity == DH_AS_CHECK)
        DH_SORT(heap->job, &survey->damages, newest_first);
    DH_EACH(damage, &survey->damages) {
        bool is_known = damage->block.view && damage->block.record.reported;
        /* At a child's exit, damage in an inherited block is most likely the parent's, which reports it too.
         */
        if (is_told(survey, damage, is_known) && (survey->batch.call.frame || !is_parents(damage)))
            dh_batch_add(&survey->batch, dh_describe_damage(heap, dh_self_traces(), damage), is_known);
        if (damage->block.view)
            record_of(&damage->block)->reported = true;
    }
    dh_batch_word(&survey->batch);
}

/* Returns whether there is any damage. */
static bool report(const void *address, enum dh_gravity gravity, struct dh_call call)
{
    struct survey survey = {.batch = {.gravity = gravity, .call = call}, .address = (uint64_t)address};
    /* Most checks of the whole heap find nothing, and need no stack. */
    bool is_damaged = address || (dh_inspect(&survey.batch.job, look, &survey) && survey.damages.count);
    if (is_damaged) {
        survey.batch.stack = call.frame ? dh_stack_for_report(call.frame) : 0;
        dh_inspect(&survey.batch.job, gather, &survey);
    }
    dh_batch_deliver(&survey.batch);
    return is_damaged;
}

/* Returns whether the block's links are still to be mended. */
static bool mend_header(struct dh_heap *heap, const struct dh_block *block,
                        const struct dh_symptoms *symptoms)
{
    dh_header *header = dh_header_of((void *)block->extent.data);
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    if (dh_header_is_sound(header, (uint64_t)header, block->record))
        return false;
    bool links_are_sound = dh_links_are_sound(heap, block);
    if (symptoms->size_hit || !symptoms->gap_hit || (header->nBlockUse & 0xFFFF) != block->record.type) {
        header->szFileName = NULL;
        header->nLine = 0;
        header->nBlockUse = block->record.type;
        header->nFreeStack = 0;
    }
    header->nAllocStack = block->record.stack;
    header->nDataSize = block->extent.size;
    header->lRequest = (long)block->record.number;
    dh_seal(header);
    return !links_are_sound;
}

static bool mend_block(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_symptoms symptoms;
    if (!dh_block_has_bytes(block) || block->record.changing || !dh_examine(heap, block, &symptoms))
        return false;
    char *data = (char *)block->extent.data;
    struct dh_place place;
    if (dh_locate(data, &place) && place.span->watched)
        dh_watch_lift(place.span);
    memset(data + symptoms.fill.offset, DH_FILL_FREED, symptoms.fill.length);
    memset(data + symptoms.rear.offset, DH_FILL_GUARD, symptoms.rear.length);
    record_of(block)->reported = false;
    return mend_header(heap, block, &symptoms);
}

static void relink(struct dh_heap *heap)
{
    dh_pairs list = dh_heap_list(heap, 0, NULL, NULL);
    dh_header *newer = NULL;
    for (size_t i = 0; i <= list.count; i++) {
        dh_header *older = i < list.count
                               ? dh_header_of((void *)dh_heap_block(heap, list.items[i].value).extent.data)
                               : NULL;
        dh_set_older(newer, older);
        dh_set_newer(older, newer);
        newer = older;
    }
}

static void mend(struct dh_heap *heap, void *address)
{
    dh_damages damages = find_damage(heap, (uint64_t)address);
    bool needs_links = false;
    DH_EACH(damage, &damages) {
        needs_links |= !damage->block.view;
        if (damage->block.view && !damage->block.record.reported)
            continue; /* it is new since the report */
        for (uint64_t at = damage->start; at < damage->end;) {
            struct dh_block block;
            bool found = dh_heap_find(heap, at, &block);
            needs_links |= found && mend_block(heap, &block);
            at = found ? block.slot + block.view->span.slot_size : at + DH_ALIGNMENT;
        }
    }
    if (needs_links)
        relink(heap);
}

void dh_settle_damage_at(const void *address, struct dh_call call)
{
    struct dh_job job = {0};
    if (report(address, DH_AS_ERROR, call))
        dh_inspect(&job, mend, (void *)address);
    dh_job_deinit(&job);
}

void dh_settle_all_damage(struct dh_call call)
{
    dh_settle_damage_at(NULL, call);
}

void dh_report_all_damage(struct dh_call call, bool in_signal_handler)
{
    report(NULL, in_signal_handler ? DH_AS_ACCESS : DH_AS_ERROR, call);
}

bool dh_check_like_microsoft(struct dh_call call)
{
    return !report(NULL, DH_AS_CHECK, call);
}
