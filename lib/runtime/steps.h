/* The steps that allocate.c, release.c, resize.c and fast_paths.c share. */
#ifndef DH_RUNTIME_STEPS_H
#define DH_RUNTIME_STEPS_H

#include "runtime/blocks.h"
#include "runtime/list.h"
#include "runtime/stacks.h"

/* Larger requests are refused at once, so no arithmetic on a size can overflow. */
#define DH_SIZE_MAX (UINT64_C(1) << 46)

/* Whether nothing but the work itself is due: no hook, flag, option, debugger request or ignore scope. */
DH_INLINE bool dh_is_plain_sailing(void)
{
    unsigned flags =
        (unsigned)(_crtDbgFlag & ~(_CRTDBG_LEAK_CHECK_DF | _CRTDBG_CHECK_CRT_DF)) ^ _CRTDBG_ALLOC_MEM_DF;
    return (flags | dh_attention | dh_thread.unusual | dh_state.requests.any) == 0;
}

DH_INLINE unsigned dh_family_of(unsigned routine)
{
    return routine < DH_CRT_ALIGNED    ? DH_MALLOC
           : routine == DH_CRT_ALIGNED ? routine
                                       : routine & ~(unsigned)DH_NEW_NOTHROW;
}

/* Takes the next number, and writes and links the header. The caller holds the lock and publishes the record.
 */
DH_INLINE void dh_enlist(dh_header *header, const struct dh_request *request, int use,
                         struct dh_record *record)
{
    record->number = (uint64_t)_lRequestCurr++;
    header->szFileName = request->file;
    header->nLine = request->line;
    header->nAllocStack = record->stack;
    header->nDataSize = request->size;
    header->nBlockUse = use;
    header->nFreeStack = 0;
    header->lRequest = (long)record->number;
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_link(header);
}

DH_INLINE struct dh_record dh_record_for(const struct dh_request *request, int use, dh_site site, size_t lead)
{
    return (struct dh_record){
        .state = DH_LIVE,
        .type = (unsigned)use & 7,
        .routine = request->routine & 31,
        .kept = dh_site_owner(site) == DH_OWNER_LOADER,
        .stack = site & DH_SITE_STACK,
        .size = request->size & 0x3FFFF,
        .lead = lead & 0x3FFFF,
    };
}

/* From the moment that the block is live, a leak scan that stops this thread must find a pointer to it. */
DH_INLINE char *dh_hold(char *data)
{
    __asm__ volatile("" : "+r"(data));
    return data;
}

DH_INLINE int dh_use_of(dh_site site)
{
    return dh_site_owner(site) == DH_OWNER_PROGRAM ? _NORMAL_BLOCK : _CRT_BLOCK;
}

#define DH_FOUND_LATER "a later free()"

/* Larger blocks are filled with the lock released. */
enum { DH_FILLED_UNDER_LOCK_MAX = 4096 };

/* Until the record changes, a leak scan that stops this thread must find a pointer to the block. */
DH_INLINE void dh_held_until_here(const void *data)
{
    __asm__ volatile("" : : "r"(data) : "memory");
}

/* Returns the record as it is to be once the block is filled. Until then, readers leave the block alone. */
DH_INLINE struct dh_record dh_mark_freed(struct dh_place place, struct dh_record record, void *data,
                                         dh_site site, enum dh_state state)
{
    dh_header *header = dh_header_of(data);
    bool was_listed = record.state == DH_LIVE;
    unsigned old_type = record.type;
    record.state = state;
    record.type = state == DH_DELAYED ? DH_TYPE_FREE : old_type;
    record.reported = false;
    record.changing = true;
    dh_record_restate(place.record, record);
    dh_held_until_here(data);
    if (was_listed)
        dh_count_out(old_type, header->nDataSize);
    if (was_listed && state == DH_QUARANTINED)
        dh_unlink(header);
    header->nFreeStack = site & DH_SITE_STACK;
    header->nChecksum ^= dh_free_stack_term(site & DH_SITE_STACK);
    if (state == DH_DELAYED) {
        dh_count_in(DH_TYPE_FREE, header->nDataSize);
        header->nBlockUse = _FREE_BLOCK;
        dh_seal(header);
    }
    record.changing = false;
    return record;
}

/* A request that has passed the hook. */
struct dh_order {
    struct dh_request request; /* with a real type word */
    struct dh_call call;
    dh_site site;
    long broke_at;  /* the number that the debugger has been stopped for */
    size_t copied;  /* leading bytes that realloc will write itself */
    size_t leaving; /* the size of the block that realloc will free */
};

/* Makes the block. */
void *dh_fulfil(struct dh_order *order);

/* Locks the heap and finds the sound, live block at `data`, reporting and mending what is wrong with it or
 * with the claim. Returns false, unlocked, if the program may not go on with that block. */
bool dh_lock_claimed(void *data, struct dh_claim claim, struct dh_call call, struct dh_place *place);

/* Frees a block that dh_lock_claimed gave, and unlocks. */
void dh_retire(struct dh_place place, dh_site site, bool delayed, struct dh_call call);

#endif
