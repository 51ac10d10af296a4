#include "findings/baseline.h"

enum { GROWTH_MIN_BYTES = 256 };

/* By more than half. A few bytes do not count, since strings hold paths and numbers of any length. */
static bool is_clearly_more(struct dh_amount now, struct dh_amount before, double scale)
{
    return (double)now.blocks > 1.5 * scale * (double)before.blocks ||
           (double)now.bytes > scale * (1.5 * (double)before.bytes + GROWTH_MIN_BYTES);
}

/* More tests that meet an old leak raise its total, and running only the worst test raises its mean. Neither
 * alone is growth. */
static bool has_grown(const struct dh_finding_size *now, const struct dh_finding_size *before)
{
    double scale = (double)dh_max(now->processes, before->processes) / (double)dh_max(before->processes, 1);
    return is_clearly_more(now->most, before->most, 1) || is_clearly_more(now->total, before->total, scale);
}

static struct dh_amount minus(struct dh_amount from, struct dh_amount taken)
{
    return (struct dh_amount){from.blocks - dh_min(from.blocks, taken.blocks),
                              from.bytes - dh_min(from.bytes, taken.bytes)};
}

/* In the baseline's findings, the status is DH_FIXED until one is matched, and `unclaimed` is what has not
 * been found again. The finding is allowed all of that, and claims what it needs. A pair counts once. */
static void match(struct dh_findings *findings, struct dh_finding *finding, struct dh_finding *old)
{
    uint64_t pair = dh_hash_word(dh_hash_word(0, (uintptr_t)finding), (uintptr_t)old) >> 1;
    if (dh_map_get(&findings->matches, pair))
        return;
    *dh_map_at(findings->arena, &findings->matches, pair) = finding;
    struct dh_finding_size *allowed = &finding->in_baseline;
    struct dh_amount needed = minus(finding->size.total, allowed->total);
    if (finding->status == DH_NEW_FINDING && old->status == DH_FIXED)
        finding->id = old->id;
    dh_amount_add(&allowed->total, old->unclaimed.blocks, old->unclaimed.bytes);
    dh_amount_add(&allowed->most, dh_min(old->size.most.blocks, old->unclaimed.blocks),
                  dh_min(old->size.most.bytes, old->unclaimed.bytes));
    allowed->processes = dh_max(allowed->processes, old->size.processes);
    finding->status = has_grown(&finding->size, allowed) ? DH_GROWN : DH_KNOWN;
    old->unclaimed = minus(old->unclaimed, needed);
    old->status = DH_KNOWN;
}

/* Where one function has several findings, they are paired by the best evidence first. */
enum evidence { SOURCE_AND_LINE, SOURCE, LINE_AND_SIZE, SIZE, LINE, KEY_ONLY, EVIDENCE_COUNT };

/* 0 if the finding lacks that evidence. */
static uint64_t key_with(const struct dh_finding *finding, enum evidence evidence)
{
    const struct dh_identity *identity = &finding->identity;
    uint64_t size = finding->size.total.bytes / dh_max(finding->size.total.blocks, 1);
    const uint64_t details[EVIDENCE_COUNT] = {dh_hash_word(identity->source, identity->position),
                                              identity->source,
                                              dh_hash_word(size << 32, identity->position),
                                              size,
                                              identity->position,
                                              0};
    if (evidence <= SOURCE && !identity->source)
        return 0;
    return dh_hash_word(dh_finding_key(finding), details[evidence]) >> 1 | 1;
}

/* One defect may be fixed and another added in the same function. An edit changes a line's text, and other
 * input changes its blocks, but if both differ it is another defect. Code without names has only addresses.
 */
static bool is_replacement(const struct dh_finding *finding, const struct dh_finding *old)
{
    const struct dh_identity *now = &finding->identity;
    const struct dh_identity *before = &old->identity;
    bool is_other_line = now->site && !now->site->function
                             ? now->position != before->position
                             : now->words && before->words && now->words != before->words;
    bool has_other_blocks =
        !dh_have_same_block_size(finding, old) || finding->allocation_key != old->allocation_key;
    return is_other_line && has_other_blocks && !has_grown(&finding->size, &old->size);
}

static void match_by_key(struct dh_findings *findings, dh_finding_list olds, enum evidence evidence)
{
    struct dh_map waiting = {0};
    for (size_t i = olds.count; i--;) {
        struct dh_finding *old = olds.items[i];
        if (old->status != DH_FIXED || !key_with(old, evidence))
            continue;
        void **first = dh_map_at(findings->arena, &waiting, key_with(old, evidence));
        old->next_with_key = *first;
        *first = old;
    }
    DH_EACH(finding, &findings->list) {
        uint64_t key = key_with(*finding, evidence);
        struct dh_finding *old = (*finding)->status == DH_NEW_FINDING ? dh_map_get(&waiting, key) : NULL;
        if (!old || is_replacement(*finding, old))
            continue;
        *dh_map_at(findings->arena, &waiting, key) = old->next_with_key;
        match(findings, *finding, old);
    }
}

static bool is_lost(const struct dh_finding *finding)
{
    return finding->is_leak && finding->leak_kind != DH_REACHABLE;
}

/* The optimiser folds identical functions into one, which then has the findings of both. So one of the two
 * must have been matched under its own name. */
static bool may_be_folded(const struct dh_finding *finding, const struct dh_finding *old)
{
    return (finding->status != DH_NEW_FINDING || old->status != DH_FIXED) && finding->identity.source &&
           finding->identity.source == old->identity.source && dh_have_same_block_size(finding, old) &&
           finding->identity.frames[0].name != old->identity.frames[0].name &&
           finding->identity.frames[1].name == old->identity.frames[1].name;
}

/* Which block of a lost structure is the direct leak depends on stale pointers. Whether a bad write is caught
 * as it happens depends on the sample of guard pages. */
static bool may_be_same(const struct dh_finding *finding, const struct dh_finding *old)
{
    if (strcmp(finding->kind, old->kind) != 0 && !(is_lost(finding) && is_lost(old)))
        return false;
    if (finding->is_late != old->is_late)
        return finding->allocation_key && finding->allocation_key == old->allocation_key;
    return may_be_folded(finding, old) ||
           dh_may_be_same_stack(&finding->identity, &old->identity, dh_have_same_block_size(finding, old));
}

/* Findings that may be the same share one of these. So a finding need not be compared with all others. */
enum index_kind { BY_SITE, BY_CALLER, BY_SOURCE, BY_ALLOCATION };

static uint64_t index_key(enum index_kind kind, uint64_t value)
{
    return dh_hash_word(kind, value) >> 1;
}

static void add_to_index(struct dh_arena *arena, struct dh_map *index, enum index_kind kind, uint64_t value,
                         struct dh_finding *old)
{
    if (!value)
        return;
    void **list = dh_map_at(arena, index, index_key(kind, value));
    if (!*list)
        *list = DH_ARENA_NEW(arena, dh_finding_list);
    DH_PUSH(arena, (dh_finding_list *)*list) = old;
}

static struct dh_map index_unclaimed(struct dh_arena *arena, dh_finding_list olds)
{
    struct dh_map index = {0};
    DH_EACH(item, &olds) {
        struct dh_finding *old = *item;
        if (!old->unclaimed.blocks)
            continue;
        for (size_t i = 0; i < old->identity.count; i++)
            add_to_index(arena, &index, i ? BY_CALLER : BY_SITE, old->identity.frames[i].name, old);
        add_to_index(arena, &index, BY_SOURCE, old->identity.source, old);
        add_to_index(arena, &index, BY_ALLOCATION, old->allocation_key, old);
    }
    return index;
}

static void match_indexed(struct dh_findings *findings, struct dh_finding *finding, struct dh_map *index,
                          enum index_kind kind, uint64_t value)
{
    const dh_finding_list *olds = dh_map_get(index, index_key(kind, value));
    if (!olds)
        return;
    DH_EACH(old, olds) {
        if (finding->status == DH_KNOWN && finding->in_baseline.total.blocks >= finding->size.total.blocks)
            return;
        if ((*old)->unclaimed.blocks && may_be_same(finding, *old))
            match(findings, finding, *old);
    }
}

/* Tail calls can join several stacks into one. So a finding may account for several of the baseline's, and
 * several may share one as far as its blocks go. */
static void match_loosely(struct dh_findings *findings, struct dh_finding *finding, struct dh_map *index)
{
    const struct dh_identity *identity = &finding->identity;
    for (size_t i = 0; i < identity->count; i++)
        match_indexed(findings, finding, index, BY_SITE, identity->frames[i].name);
    match_indexed(findings, finding, index, BY_CALLER, identity->frames[0].name);
    match_indexed(findings, finding, index, BY_SOURCE, identity->source);
    match_indexed(findings, finding, index, BY_ALLOCATION, finding->allocation_key);
}

static uint64_t by_position(const void *item)
{
    return (*(struct dh_finding *const *)item)->identity.position;
}

/* An id is the finding's key, or if that is taken the next free one that derives from it. */
static void assign_ids(struct dh_arena *arena, dh_finding_list list, struct dh_map *taken)
{
    struct dh_map latest = {0};
    DH_EACH(finding, &list)
        *dh_map_at(arena, taken, (*finding)->id >> 1) = *finding;
    DH_EACH(item, &list) {
        struct dh_finding *finding = *item;
        if (finding->id)
            continue;
        void **previous = dh_map_at(arena, &latest, dh_finding_key(finding));
        finding->id = *previous ? ((struct dh_finding *)*previous)->id : dh_finding_key(finding);
        while (dh_map_get(taken, finding->id >> 1))
            finding->id = dh_hash_word(finding->id, 1);
        *dh_map_at(arena, taken, finding->id >> 1) = *previous = finding;
    }
}

static uint64_t by_severity(const void *item)
{
    enum { SIZE_BITS = 58 };
    const struct dh_finding *finding = *(struct dh_finding *const *)item;
    uint64_t rank = finding->is_leak ? 1 + finding->leak_kind : 0;
    uint64_t size = finding->is_leak ? finding->size.total.bytes : finding->size.total.blocks;
    return (finding->status * 4 + rank) << SIZE_BITS | (~size & ((UINT64_C(1) << SIZE_BITS) - 1));
}

void dh_compare_with_baseline(struct dh_findings *findings, struct dh_findings *baseline)
{
    struct dh_arena *arena = findings->arena;
    dh_finding_list olds = baseline ? baseline->list : (dh_finding_list){0};
    struct dh_map taken = {0};
    findings->has_baseline = baseline != NULL;
    DH_SORT(arena, &olds, by_position);
    DH_SORT(arena, &findings->list, by_position);
    assign_ids(arena, olds, &taken);
    DH_EACH(old, &olds) {
        (*old)->status = DH_FIXED;
        (*old)->unclaimed = (*old)->size.total;
    }
    DH_EACH(finding, &findings->list)
        (*finding)->id = 0;
    for (enum evidence evidence = 0; evidence < EVIDENCE_COUNT; evidence++)
        match_by_key(findings, olds, evidence);
    struct dh_map unclaimed = index_unclaimed(arena, olds);
    DH_EACH(finding, &findings->list)
        if ((*finding)->status != DH_KNOWN)
            match_loosely(findings, *finding, &unclaimed);
    /* What is left may have joined a finding that is known anyway. */
    DH_EACH(finding, &findings->list)
        match_loosely(findings, *finding, &unclaimed);
    DH_EACH(old, &olds)
        if ((*old)->status == DH_FIXED)
            DH_PUSH(arena, &findings->fixed) = *old;
    assign_ids(arena, findings->list, &taken);
    DH_SORT(arena, &findings->list, by_severity);
    DH_SORT(arena, &findings->fixed, by_severity);
}
