/* All that happened of one kind, at one stack, to blocks from one stack. */
#include "runtime/reporting/ledger.h"

#include "runtime/os/lock.h"
#include "runtime/reporting/findings_file.h"
#include "runtime/reporting/introspection.h"

struct entry {
    size_t index; /* in `recorded` */
    bool suppressed;
};

static dh_errors recorded;
static DH_ARRAY(struct dh_gap) gaps;
static struct dh_map entries;
static uint64_t suppressed_count;

uint64_t dh_error_key(enum dh_error_kind kind, uint32_t stack, uint32_t allocation_stack)
{
    return (uint64_t)kind << 56 | (uint64_t)stack << 28 | allocation_stack;
}

static void count_again(const struct entry *entry)
{
    if (entry->suppressed)
        suppressed_count++;
    else
        recorded.items[entry->index].count++;
}

bool dh_ledger_count_again(uint64_t key)
{
    bool taken = dh_lock();
    const struct entry *entry = dh_map_get(&entries, key);
    if (entry)
        count_again(entry);
    dh_unlock_if(taken);
    return entry != NULL;
}

enum dh_standing dh_ledger_record(uint64_t key, const struct dh_error *error)
{
    struct dh_arena *arena = &dh_lasting_arena;
    void **known = dh_map_at(arena, &entries, key);
    if (*known) {
        count_again(*known);
        return ((struct entry *)*known)->suppressed ? DH_SUPPRESSED_ERROR : DH_REPEATED_ERROR;
    }
    struct entry *entry = DH_NEW_OBJECT(arena, struct entry);
    *entry = (struct entry){recorded.count, error->stack && dh_suppresses_error(&dh_own_suppressions, error)};
    suppressed_count += entry->suppressed;
    if (!entry->suppressed) {
        struct dh_error kept = *error;
        if (kept.block.file)
            kept.block.file = dh_copy_string(arena, kept.block.file, strlen(kept.block.file));
        DH_PUSH(arena, &recorded) = kept;
        dh_findings_error(&kept);
    }
    *known = entry;
    return entry->suppressed ? DH_SUPPRESSED_ERROR : DH_NEW_ERROR;
}

void dh_ledger_inherit(const struct dh_error *error)
{
    DH_PUSH(&dh_lasting_arena, &recorded) = *error;
}

void dh_ledger_add_gap(struct dh_gap gap)
{
    DH_PUSH(&dh_lasting_arena, &gaps) = gap;
}

bool dh_ledger_has_errors(void)
{
    return recorded.count != 0;
}

void dh_ledger_fill_in(struct dh_arena *arena, struct dh_report *report)
{
    DH_EACH(gap, &gaps)
        DH_PUSH(arena, &report->unchecked) = *gap;
    report->has_errors = true;
    report->errors = recorded;
    report->suppressed_errors = suppressed_count;
}

void dh_ledger_reset_in_child(void)
{
    recorded = (dh_errors){0};
    gaps.count = 0;
    entries = (struct dh_map){0};
    suppressed_count = 0;
}
