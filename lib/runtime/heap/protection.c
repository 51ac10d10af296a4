#include "runtime/heap/protection.h"

#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/mman.h>

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

/* Inaccessible ranges of this size or more are left out of cores. */
enum { UNDUMPED_MIN = 64 << 10 };

struct dh_addr_range dh_guard_range(struct dh_slot_ref slot)
{
    struct dh_slot_meta meta = *slot.meta;
    uint64_t end = (uint64_t)slot.start + slot.span->desc.slot_size;
    if (slot.span->desc.kind == DH_SPAN_GUARDED)
        return (struct dh_addr_range){
            dh_is_in_use(meta) || meta.state == DH_DELAYED ? end - DH_PAGE : (uint64_t)slot.start, end};
    return meta.decommitted && meta.state == DH_QUARANTINED ? dh_inner_pages(dh_slot_extent(slot))
                                                            : (struct dh_addr_range){0};
}

enum dh_protection dh_protection_at(uint64_t address, struct dh_slot_ref *slot)
{
    if (!dh_locate((void *)address, slot))
        return DH_UNPROTECTED;
    if (slot->span->watched && address - (uint64_t)slot->start < slot->span->desc.slot_size)
        return DH_PROTECTED_BY_WATCH;
    struct dh_addr_range guard = dh_guard_range(*slot);
    return address >= guard.start && address < guard.end ? DH_PROTECTED_BY_GUARD : DH_UNPROTECTED;
}

static bool protect_pages(const struct dh_rt_span *span, struct dh_addr_range pages)
{
    void *start = (void *)pages.start;
    size_t length = pages.end - pages.start;
    if (span->uses_madv_guard && dh_advise(start, length, MADV_GUARD_INSTALL))
        return true;
    /* Without our handler, a bad access would crash a program that survives on Microsoft's heap. */
    if (dh_process.handlers_installed && !dh_protect(start, length, PROT_NONE))
        return false;
    dh_advise(start, length, MADV_DONTNEED);
    if (length >= UNDUMPED_MIN && dh_process.handlers_installed && span->desc.slot_size >= length)
        dh_advise(start, length, MADV_DONTDUMP);
    return true;
}

static bool unprotect_pages(const struct dh_rt_span *span, struct dh_addr_range pages)
{
    void *start = (void *)pages.start;
    size_t length = pages.end - pages.start;
    if (span->uses_madv_guard)
        dh_advise(start, length, MADV_GUARD_REMOVE);
    if (length >= UNDUMPED_MIN)
        dh_advise(start, length, MADV_DODUMP);
    return dh_protect(start, length, PROT_READ | PROT_WRITE);
}

/* A slab is protected as a whole at first, and each slot is then made accessible when it is used. A span with
 * one slot starts out accessible, and only needs its guard page. */
bool dh_guard_prepare(struct dh_slot_ref slot, bool prefers_madv_guard, bool may_add_mappings)
{
    struct dh_rt_span *span = slot.span;
    bool is_single = span->desc.slot_count == 1;
    uint64_t end = (uint64_t)slot.start + span->desc.slot_size;
    struct dh_addr_range guard_page = {end - DH_PAGE, end};
    struct dh_addr_range whole = {span->desc.base, span->desc.base + span->length};
    if (!span->is_protected) {
        /* The kernel merges the pieces of a mapping again only if it was written before it was split. */
        *(volatile char *)slot.start = 0;
        span->uses_madv_guard =
            prefers_madv_guard && dh_advise((void *)guard_page.start, DH_PAGE, MADV_GUARD_INSTALL);
        span->is_protected = protect_pages(span, is_single ? guard_page : whole);
    }
    if (span->was_unprotected)
        protect_pages(span, guard_page);
    return span->is_protected && (span->uses_madv_guard || may_add_mappings) &&
           (is_single ||
            unprotect_pages(span, (struct dh_addr_range){(uint64_t)slot.start, guard_page.start}));
}

void dh_guard_protect(struct dh_slot_ref slot)
{
    struct dh_addr_range pages = dh_guard_range(slot);
    if (pages.start != pages.end)
        protect_pages(slot.span, pages);
}

void dh_guard_reprotect(struct dh_slot_ref slot)
{
    struct dh_addr_range pages = dh_guard_range(slot);
    if (pages.start != pages.end)
        dh_protect((void *)pages.start, pages.end - pages.start, PROT_NONE);
}

/* Protecting the pages zeroed them. Most of the guard page stays zero, which ends a runaway string there. The
 * last word is filled too, to show that this was done even if the program has cleared the first. */
static void restore_fill(struct dh_slot_ref slot, struct dh_addr_range pages)
{
    enum { GUARD_BYTES = 64 };
    uint64_t guard_page = slot.span->desc.kind == DH_SPAN_GUARDED ? pages.end - DH_PAGE : pages.end;
    uint64_t *last_word = (uint64_t *)pages.end - 1;
    if (*(const uint64_t *)pages.start || *last_word)
        return;
    memset(last_word, guard_page == pages.end ? DH_FILL_FREED : DH_FILL_GUARD, sizeof *last_word);
    memset((void *)pages.start, DH_FILL_FREED, dh_filled_length(guard_page - pages.start));
    if (guard_page != pages.end)
        memset((void *)guard_page, DH_FILL_GUARD, GUARD_BYTES);
}

bool dh_guard_unprotect(struct dh_slot_ref slot, bool for_writing)
{
    struct dh_addr_range pages = dh_guard_range(slot);
    if (pages.start == pages.end || !unprotect_pages(slot.span, pages))
        return false;
    restore_fill(slot, pages);
    slot.span->was_unprotected = true;
    return for_writing || !dh_process.handlers_installed ||
           dh_protect((void *)pages.start, pages.end - pages.start, PROT_READ);
}

bool dh_guard_remove(struct dh_rt_span *slab)
{
    return unprotect_pages(slab, (struct dh_addr_range){slab->desc.base, slab->desc.base + slab->length});
}

/* The rest of the slot is often resident, from an earlier block or as part of a huge page. */
static void release_headroom(struct dh_slot_ref slot)
{
    struct dh_extent extent = dh_slot_extent(slot);
    uint64_t start = extent.data + extent.size + extent.right_redzone;
    uint64_t end = (uint64_t)slot.start + slot.span->desc.slot_size;
    if (slot.span->segment && start < end)
        dh_advise((void *)start, end - start, MADV_DONTNEED);
}

bool dh_decommit(struct dh_slot_ref slot)
{
    struct dh_addr_range inner = dh_inner_pages(dh_slot_extent(slot));
    if (inner.end - inner.start < 2 * DH_PAGE)
        return false;
    slot.meta->decommitted = true;
    DH_COMPILER_BARRIER();
    slot.meta->decommitted = protect_pages(slot.span, inner);
    release_headroom(slot);
    return slot.meta->decommitted;
}

bool dh_recommit(struct dh_slot_ref slot)
{
    return !slot.span->segment || !dh_process.handlers_installed ||
           unprotect_pages(slot.span, dh_guard_range(slot));
}

static void protect(uint64_t start, uint64_t end, int protection)
{
    dh_protect((void *)start, end - start, protection);
}

enum { LIFTS_MAX = 256 };
static struct dh_addr_range lifts[LIFTS_MAX]; /* an unused one ends at 0 */
static unsigned arming_count;

static bool is_lifted(uint64_t start, uint64_t end)
{
    for (size_t i = 0; i < LIFTS_MAX; i++)
        if (start < __atomic_load_n(&lifts[i].end, __ATOMIC_SEQ_CST) &&
            __atomic_load_n(&lifts[i].start, __ATOMIC_SEQ_CST) < end)
            return true;
    return false;
}

static void arm(struct dh_slot_ref slot)
{
    struct dh_extent extent = dh_slot_extent(slot);
    uint64_t start = (uint64_t)slot.start;
    uint64_t end = start + slot.span->desc.slot_size;
    if (dh_is_freed(*slot.meta)) {
        protect(start, end, PROT_READ);
        return;
    }
    if (is_lifted(start, end))
        return;
    protect(start, dh_round_up(extent.data, DH_PAGE), PROT_READ);
    protect((extent.data + extent.size) & ~(uint64_t)(DH_PAGE - 1), end, PROT_READ);
}

void dh_watch_arm(struct dh_slot_ref slot)
{
    if (!slot.span->watched || slot.meta->damage_reported)
        return;
    __atomic_add_fetch(&arming_count, 1, __ATOMIC_SEQ_CST);
    arm(slot);
    __atomic_sub_fetch(&arming_count, 1, __ATOMIC_SEQ_CST);
}

/* The wait is limited, since a signal handler may have interrupted this very thread's arming. */
struct dh_addr_range *dh_watch_begin_lift(struct dh_addr_range range)
{
    enum { WAITS_MAX = 1000, WAIT_MICROSECONDS = 100 };
    struct dh_addr_range *lift = lifts;
    while (!__atomic_compare_exchange_n(&lift->end, &(uint64_t){0}, range.end, false, __ATOMIC_SEQ_CST,
                                        __ATOMIC_RELAXED))
        if (++lift == lifts + LIFTS_MAX)
            return NULL;
    __atomic_store_n(&lift->start, range.start, __ATOMIC_SEQ_CST);
    for (int i = 0; i < WAITS_MAX && __atomic_load_n(&arming_count, __ATOMIC_SEQ_CST); i++)
        dh_usleep(WAIT_MICROSECONDS);
    return lift;
}

void dh_watch_end_lift(struct dh_addr_range *lift)
{
    if (lift)
        __atomic_store_n(&lift->end, 0, __ATOMIC_SEQ_CST);
}

void dh_watch_disarm(struct dh_slot_ref slot)
{
    if (slot.span->watched)
        protect((uint64_t)slot.start, (uint64_t)slot.start + slot.span->desc.slot_size,
                PROT_READ | PROT_WRITE);
}

uint64_t dh_note_user_pages(uint64_t page, uint64_t end)
{
    struct dh_slot_ref slot;
    if (!dh_locate((void *)page, &slot))
        return dh_locate((void *)(end - 1), &slot) ? page + DH_PAGE : end;
    struct dh_addr_range inner =
        dh_is_in_use(*slot.meta) ? dh_inner_pages(dh_slot_extent(slot)) : (struct dh_addr_range){0};
    if (page < inner.start || page >= inner.end)
        return page;
    slot.span->has_user_protection = true;
    return dh_min(inner.end, end);
}

void dh_restore_pages(struct dh_slot_ref slot)
{
    static const int usual_advice[] = {MADV_DODUMP, MADV_DOFORK, MADV_KEEPONFORK};
    struct dh_addr_range inner = dh_inner_pages(dh_slot_extent(slot));
    if (inner.start == inner.end)
        return;
    dh_protect((void *)inner.start, inner.end - inner.start, PROT_READ | PROT_WRITE);
    for (size_t i = 0; i < DH_COUNT(usual_advice); i++)
        dh_advise((void *)inner.start, inner.end - inner.start, usual_advice[i]);
}
