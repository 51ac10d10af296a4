#include "runtime/heap/user_mprotect.h"

#include "runtime/os/pages.h"

#include <sys/mman.h>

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
