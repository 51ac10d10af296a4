#include "runtime/diagnostics/error_table.h"

#include "inspect/frames.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

enum { CALLERS_IN_KEY = 8 };

/* All errors of one kind, at one stack, on blocks from one allocation stack. */
struct entry {
    size_t index; /* in `recorded` */
    bool suppressed;
};

static dh_errors recorded;
static DH_ARRAY(struct dh_unchecked) unchecked_items;
static struct dh_map entries;
static uint64_t suppressed_count;

uint64_t dh_error_key(enum dh_error_kind kind, uint32_t stack, uint32_t allocation_stack)
{
    return (uint64_t)kind << 56 | (uint64_t)stack << 28 | allocation_stack;
}

/* For blame, one faulty line is one bug, whatever its callers and whichever block it hit. */
static uint64_t key_for_blame(uint64_t key, const struct dh_error *error)
{
    const struct dh_frame *frame = error->exact && error->stack ? dh_user_frame(error->stack) : NULL;
    if (!frame)
        return key;
    uint64_t line = frame->file ? dh_hash_word(dh_hash_string(0, frame->file), (uint64_t)frame->line)
                                : frame->location.address;
    return dh_hash_word(line, error->kind << 1 | error->is_read) >> 2 | UINT64_C(1) << 62;
}

/* Under `exact`, all the accesses that one line makes to one kind of block are one error. That covers the
 * load and the store of `x->n++`, and all that a library function does for the line. */
static uint64_t key_for_line(uint64_t key, const struct dh_error *error)
{
    const struct dh_frame *frame = error->exact && error->stack ? dh_user_frame(error->stack) : NULL;
    if (!frame || !dh_is_access(error->kind))
        return key;
    uint64_t hash = dh_error_key(error->kind, 0, error->block.meta.stack);
    /* The library's frames used up some of the stack's depth, so only the nearest callers are comparable. */
    const struct dh_frame *end = error->stack->frames.items + error->stack->frames.count;
    for (size_t depth = 0; frame < end && depth < CALLERS_IN_KEY; frame++, depth++)
        hash = frame->file ? dh_hash_word(dh_hash_string(hash, frame->file), (uint64_t)frame->line)
                           : dh_hash_word(hash, frame->location.address);
    return hash >> 2 | UINT64_C(1) << 62;
}

static void count_again(const struct entry *entry)
{
    if (entry->suppressed)
        suppressed_count++;
    else
        recorded.items[entry->index].count++;
}

bool dh_error_table_count_again(uint64_t key)
{
    bool taken = dh_lock();
    const struct entry *entry = dh_map_get(&entries, key);
    if (entry)
        count_again(entry);
    dh_unlock_if(taken);
    return entry != NULL;
}

enum dh_error_status dh_error_table_add(uint64_t key, const struct dh_error *error)
{
    struct dh_arena *arena = &dh_permanent_arena;
    uint64_t group = dh_settings.plan    ? key_for_blame(key, error)
                     : dh_settings.exact ? key_for_line(key, error)
                                         : key;
    struct entry *entry = dh_map_get(&entries, group);
    if (entry) {
        if (dh_settings.plan && !error->exact && !entry->suppressed)
            dh_run_summary_error(error); /* another line may have damaged this block */
        count_again(entry);
        *dh_map_at(arena, &entries, key) = entry;
        return entry->suppressed ? DH_SUPPRESSED_ERROR : DH_REPEATED_ERROR;
    }
    entry = DH_ARENA_NEW(arena, struct entry);
    *entry = (struct entry){recorded.count, dh_suppresses_error(&dh_self_suppressions, error)};
    suppressed_count += entry->suppressed;
    if (!entry->suppressed) {
        struct dh_error kept = *error;
        if (kept.block.file)
            kept.block.file = dh_copy_string(arena, kept.block.file, strlen(kept.block.file));
        DH_PUSH(arena, &recorded) = kept;
        dh_run_summary_error(&kept);
    }
    *dh_map_at(arena, &entries, group) = entry;
    *dh_map_at(arena, &entries, key) = entry;
    return entry->suppressed ? DH_SUPPRESSED_ERROR : DH_NEW_ERROR;
}

void dh_error_table_inherit(const struct dh_error *error)
{
    DH_PUSH(&dh_permanent_arena, &recorded) = *error;
}

void dh_error_table_add_unchecked(struct dh_unchecked item)
{
    DH_PUSH(&dh_permanent_arena, &unchecked_items) = item;
}

bool dh_error_table_has_errors(void)
{
    return recorded.count != 0;
}

void dh_error_table_fill_in(struct dh_arena *arena, struct dh_report *report)
{
    DH_EACH(item, &unchecked_items)
        DH_PUSH(arena, &report->unchecked) = *item;
    report->has_errors = true;
    report->errors = recorded;
    report->suppressed_errors = suppressed_count;
}

void dh_error_table_reset_in_child(void)
{
    recorded = (dh_errors){0};
    unchecked_items.count = 0;
    entries = (struct dh_map){0};
    suppressed_count = 0;
}

bool dh_error_table_has_read_of(enum dh_detail fill)
{
    bool taken = dh_lock();
    bool has_read = false;
    DH_EACH(error, &recorded)
        has_read |= error->is_read && error->kind <= DH_USE_AFTER_FREE &&
                    fill == (error->kind == DH_USE_AFTER_FREE ? DH_FROM_FREED_FILL : DH_FROM_GUARD_FILL);
    dh_unlock_if(taken);
    return has_read;
}
