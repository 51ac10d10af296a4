#include "runtime/diagnostics/error_table.h"

#include "inspect/frames.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/os/tracer.h"

enum { ALLOCATION_LINES = 3 };

/* What an error counts towards. It is found by the key of its stacks, and by that of its bug. */
struct entry {
    size_t index; /* in `recorded` */
    bool suppressed;
};

static dh_errors recorded;
static DH_ARRAY(struct dh_unchecked) unchecked_items;
static struct dh_map entries;
static uint64_t suppressed_count;
static uint32_t report_lock;

bool dh_lock_reports(void)
{
    return !dh_lock_is_mine() && dh_mutex_lock(&report_lock);
}

void dh_unlock_reports_if(bool taken)
{
    dh_mutex_unlock_if(&report_lock, taken);
}

uint64_t dh_error_key(enum dh_error_kind kind, uint32_t stack, uint32_t allocation_stack)
{
    return (uint64_t)kind << 56 | (uint64_t)stack << 28 | allocation_stack;
}

static uint64_t line_of(const struct dh_frame *frame)
{
    return frame->file ? dh_hash_word(dh_hash_string(0, frame->file), (uint64_t)frame->line)
                       : frame->location.address;
}

/* A hash of the first few distinct lines of the user's, so that the depth of a recursion does not count. */
static uint64_t hash_lines(uint64_t hash, const struct dh_stack_trace *trace, size_t limit)
{
    uint64_t lines[ALLOCATION_LINES];
    size_t count = 0;
    const struct dh_frame *frame = trace ? dh_user_frame(trace) : NULL;
    for (; frame && frame < trace->frames.items + trace->frames.count && count < limit; frame++) {
        lines[count] = line_of(frame);
        size_t first = 0;
        while (lines[first] != lines[count])
            first++;
        if (first == count)
            hash = dh_hash_word(hash, lines[count++]);
    }
    return hash;
}

/* Errors of one kind at one line are one bug. Damage is found long after the faulty line, so there the
 * block's origin has to agree too. */
static uint64_t key_of_bug(uint64_t key, const struct dh_error *error)
{
    bool is_damage = !error->exact && (error->kind <= DH_USE_AFTER_FREE || error->kind == DH_DAMAGED_HEADER);
    const struct dh_stack_trace *telling = is_damage ? error->block.allocated : error->stack;
    if (!telling || !dh_user_frame(telling))
        return key;
    uint64_t hash = hash_lines(error->kind * 2 + is_damage + 1, error->stack, 1);
    return (is_damage ? hash_lines(hash, telling, ALLOCATION_LINES) : hash) >> 2 | UINT64_C(1) << 62;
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

static struct entry *record(struct dh_error *error)
{
    struct dh_arena *arena = &dh_permanent_arena;
    struct entry *entry = DH_ARENA_NEW(arena, struct entry);
    entry->index = recorded.count;
    error->number = recorded.count + 1;
    struct dh_error kept = *error;
    if (kept.block.file)
        kept.block.file = dh_copy_string(arena, kept.block.file, strlen(kept.block.file));
    DH_PUSH(arena, &recorded) = kept;
    dh_run_summary_error(&kept);
    return entry;
}

/* Suppressions are matched before errors are folded, so that a suppressed caller hides no other. */
enum dh_error_status dh_error_table_add(uint64_t key, struct dh_error *error)
{
    static struct entry suppressed = {.suppressed = true};
    struct dh_arena *arena = &dh_permanent_arena;
    uint64_t bug = key_of_bug(key, error);
    struct entry *entry = dh_map_get(&entries, key);
    if (!entry)
        entry = dh_suppresses_error(&dh_self_suppressions, error) ? &suppressed : dh_map_get(&entries, bug);
    if (!entry) {
        entry = record(error);
        *dh_map_at(arena, &entries, bug) = entry;
        *dh_map_at(arena, &entries, key) = entry;
        return DH_NEW_ERROR;
    }
    count_again(entry);
    *dh_map_at(arena, &entries, key) = entry;
    return entry->suppressed ? DH_SUPPRESSED_ERROR : DH_REPEATED_ERROR;
}

bool dh_debugger_wants_error(void)
{
    return recorded.count >= dh_settings.break_error && dh_debugger_is_attached();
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

void dh_error_table_reset_in_child(bool keeps_errors)
{
    report_lock = 0;
    if (keeps_errors)
        return;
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
