#include "output/error_text.h"

#include "output/stack_text.h"

#include <signal.h>

const char *dh_error_kind_name(enum dh_error_kind kind)
{
    static const char *const names[] = {"overflow",     "underflow",          "use-after-free", "double-free",
                                        "invalid-free", "mismatched-free",    "damaged-header", "crash",
                                        "overlap",      "uninitialised-read", "wild-access"};
    return names[kind];
}

const char *dh_leak_kind_name(enum dh_leak_kind kind)
{
    static const char *const names[] = {"lost", "indirect", "reachable", "live"};
    return names[kind];
}

const char *dh_type_name(unsigned type)
{
    static const char *const names[DH_TYPE_COUNT] = {"free", "normal", "crt", "ignore", "client"};
    return type < DH_TYPE_COUNT ? names[type] : "?";
}

const char *dh_alloc_kind_name(unsigned alloc_kind)
{
    static const char *const plain[] = {"malloc()",   "calloc()",         "realloc()",
                                        "memalign()", "posix_memalign()", "aligned_alloc()",
                                        "valloc()",   "_aligned_malloc()"};
    if (alloc_kind < DH_NEW)
        return plain[alloc_kind];
    if (alloc_kind & DH_NEW_ALIGNED)
        return alloc_kind & DH_NEW_ARRAY ? "aligned new[]" : "aligned new";
    return alloc_kind & DH_NEW_ARRAY ? "new[]" : "new";
}

void dh_write_block_name(struct dh_text *text, const struct dh_block_info *block)
{
    dh_printf(text, "{%" PRIu64 "} (", (uint64_t)block->meta.number);
    dh_put_count(text, block->size, "byte");
    dh_printf(text, " at 0x%" PRIx64 ")", block->address);
}

/* "just past the end of block ...", "3 bytes before the start of block ...", "at offset 8 of freed block ..."
 */
static void write_position(struct dh_text *text, const struct dh_error *error)
{
    int64_t past = error->offset - (int64_t)error->block.size;
    if (error->offset >= 0 && past < 0) {
        dh_printf(text, "at offset %" PRId64 " of", error->offset);
    } else {
        uint64_t distance = (uint64_t)(error->offset < 0 ? -error->offset : past);
        if (distance && !(error->offset < 0 && error->length == distance && !error->exact)) {
            dh_put(text, error->length > 1 ? "from " : "");
            dh_put_count(text, distance, "byte");
        } else {
            dh_put(text, "just");
        }
        dh_put(text, error->offset < 0 ? " before the start of" : " past the end of");
    }
    dh_put(text, dh_is_freed(error->block.meta) ? " freed block " : " block ");
    dh_write_block_name(text, &error->block);
}

static void write_bad_access(struct dh_text *text, const struct dh_error *error)
{
    dh_put(text, error->kind == DH_OVERFLOW    ? "heap overflow: "
                 : error->kind == DH_UNDERFLOW ? "heap underflow: "
                                               : "use after free: ");
    if (error->function) {
        dh_printf(text, "%s %s ", error->function, error->is_read ? "reads" : "writes");
        if (error->length)
            dh_printf(text, "%" PRIu64 " byte%s ", error->length, error->length == 1 ? "" : "s");
    } else if (error->exact) {
        dh_put(text, error->is_read ? "read " : "write ");
    } else if (error->is_sparse) {
        dh_printf(text, "bytes written between offsets %" PRId64 " and %" PRId64 " of %sblock ",
                  error->offset, error->offset + (int64_t)error->length - 1,
                  dh_is_freed(error->block.meta) ? "freed " : "");
        dh_write_block_name(text, &error->block);
        return;
    } else {
        dh_put(text, error->may_be_longer ? "at least " : "");
        dh_put_count(text, error->length, "byte");
        dh_put(text, " written ");
    }
    write_position(text, error);
}

static void write_invalid_free(struct dh_text *text, const struct dh_error *error)
{
    dh_printf(text, "invalid free: %s was given 0x%" PRIx64 ", which ", error->found_by, error->address);
    if (error->block.address) {
        dh_put(text, "points ");
        write_position(text, error);
    } else {
        dh_put(text, error->detail == DH_POINTER_ON_STACK    ? "is on the stack"
                     : error->detail == DH_POINTER_TO_GLOBAL ? "is a global or a constant"
                     : error->detail == DH_FROM_FREED_FILL   ? "was read from a freed block (0xDD)"
                     : error->detail == DH_FROM_NEW_FILL
                         ? "was read from memory that was never initialised (0xCD)"
                     : error->detail == DH_FROM_GUARD_FILL ? "was read from outside a block (0xFD)"
                                                           : "is a wild pointer: no block is there");
    }
}

static void write_mismatch(struct dh_text *text, const struct dh_error *error)
{
    dh_put(text, "mismatched free: block ");
    dh_write_block_name(text, &error->block);
    if (error->detail == DH_WRONG_TYPE) {
        dh_printf(text, " is a %s block of subtype %d but was freed as type 0x%" PRIx64,
                  dh_type_name(error->block.meta.type), error->block.subtype, error->length);
        return;
    }
    dh_printf(text, " came from %s", dh_alloc_kind_name(error->block.meta.alloc_kind));
    if (error->detail == DH_WRONG_ALIGNMENT)
        dh_printf(text, " with alignment %" PRIu64, error->other);
    dh_printf(text, " but went to %s", error->found_by);
    if (error->detail)
        dh_printf(text, " with %s %" PRIu64, error->detail == DH_WRONG_SIZE ? "size" : "alignment",
                  error->length);
    if (error->detail == DH_WRONG_SIZE && error->block.meta.alloc_kind >= DH_NEW)
        dh_put(text, " (is a virtual destructor missing?)");
}

static void write_damaged_header(struct dh_text *text, const struct dh_error *error)
{
    if (error->detail == DH_LIST_END) {
        dh_put(text, "damaged list: _pFirstBlock or _pLastBlock was overwritten");
        return;
    }
    dh_put(text, error->detail == DH_HEADER_CYCLE
                     ? "damaged header: a link makes a cycle in the list at block "
                 : error->detail == DH_HEADER_LINK
                     ? "damaged header: a list link was overwritten in front of block "
                     : "damaged header: a stray write hit the header of block ");
    dh_write_block_name(text, &error->block);
}

static void write_crash(struct dh_text *text, const struct dh_error *error)
{
    dh_printf(text, "crash: SIG%s", sigabbrev_np(error->signal));
    if ((error->signal == SIGSEGV || error->signal == SIGBUS) && (error->address || !error->detail))
        dh_printf(text, " at address 0x%" PRIx64, error->address);
    if (error->block.address) {
        dh_put(text, ", ");
        write_position(text, error);
    }
    if (!error->detail)
        return;
    dh_printf(text, "; %s%s holds ", error->register_name ? "register " : "the address",
              error->register_name ? error->register_name : "");
    dh_put(text, error->detail == DH_FROM_FREED_FILL ? "0xDD bytes: a value read from a freed block"
                 : error->detail == DH_FROM_NEW_FILL ? "0xCD bytes: a value that was never initialised"
                                                     : "0xFD bytes: a value read from outside a block");
}

static void write_wild_access(struct dh_text *text, const struct dh_error *error)
{
    dh_printf(text, "wild access: %s at 0x%" PRIx64 ", which is in the heap but ",
              error->is_read ? "read" : "write", error->address);
    if (error->block.address)
        write_position(text, error);
    else
        dh_put(text, "near no block");
    dh_put(text, "; its own block may have been freed long ago");
}

static void write_overlap(struct dh_text *text, const struct dh_error *error)
{
    dh_printf(text, "overlapping copy: %s copies ", error->function);
    dh_put_count(text, error->length, "byte");
    dh_printf(text, " from offset %" PRIu64 " to offset %" PRId64 " of block ", error->other, error->offset);
    dh_write_block_name(text, &error->block);
    dh_put(text, "; only memmove may do that");
}

void dh_write_headline(struct dh_text *text, const struct dh_error *error)
{
    switch (error->kind) {
    case DH_DOUBLE_FREE:
        dh_printf(text, "double free: %s was given block ", error->found_by);
        dh_write_block_name(text, &error->block);
        dh_put(text, ", which is already freed");
        break;
    case DH_INVALID_FREE:
        write_invalid_free(text, error);
        break;
    case DH_MISMATCHED_FREE:
        write_mismatch(text, error);
        break;
    case DH_DAMAGED_HEADER:
        write_damaged_header(text, error);
        break;
    case DH_OVERLAP:
        write_overlap(text, error);
        break;
    case DH_UNINITIALISED_READ:
        dh_put(text, "uninitialised read: the program's behaviour depends on a byte that was never set, ");
        write_position(text, error);
        break;
    case DH_WILD_ACCESS:
        write_wild_access(text, error);
        break;
    case DH_CRASH:
        write_crash(text, error);
        break;
    default:
        write_bad_access(text, error);
    }
}

void dh_write_found_by(struct dh_text *text, const struct dh_error *error)
{
    bool is_access = error->exact && dh_is_access(error->kind) && !error->function;
    const char *verb = error->kind == DH_OVERLAP ? "copied" : error->is_read ? "read" : "written";
    if (error->kind == DH_CRASH)
        dh_put(text, "crashed");
    else if (is_access && error->width)
        dh_printf(text, "%u byte%s %s", error->width, error->width == 1 ? "" : "s", verb);
    else if (is_access)
        dh_put(text, verb);
    else
        dh_printf(text, "%s by %s", error->function ? verb : "found",
                  error->function ? error->function : error->found_by);
    if (error->thread)
        dh_printf(text, " on thread %u", error->thread);
    if (error->stack && error->stack->frames.count)
        dh_put(text, is_access ? " by" : " in");
}

const char *dh_hint_command(const struct dh_hints *hints)
{
    return hints->command ? hints->command : "PROGRAM ARGS";
}

/* A thread that has stopped runs natively for a while, so it must not stop at the earlier errors. */
static void write_stop_command(struct dh_text *text, const struct dh_error *error,
                               const struct dh_hints *hints)
{
    dh_put(text, "  to stop there:  ");
    if (error->number > 1)
        dh_printf(text, "DBGHEAP_OPTIONS=break-error=%" PRIu64 " ", error->number);
    dh_printf(text, "dbgheap gdb --exact -ex run --args %s\n", dh_hint_command(hints));
}

static void write_next_step(struct dh_text *text, const struct dh_error *error, const struct dh_hints *hints)
{
    bool found_late = !error->exact && (error->kind <= DH_USE_AFTER_FREE || error->kind == DH_DAMAGED_HEADER);
    found_late &= !hints->is_blaming && !hints->is_sweeping;
    if (found_late && error->block.address && hints->in_debugger)
        dh_printf(text,
                  "  to find the write:  dbgheap watch %" PRIu64
                  ", then run again (or dbgheap blame in a shell)\n",
                  (uint64_t)error->block.meta.number);
    else if (found_late && error->block.address)
        dh_printf(text, "  to find the write:  dbgheap blame %s\n", dh_hint_command(hints));
    else if (error->is_consequence)
        dh_put(text, "  this follows from the bad read above\n");
    else if (error->exact && dh_is_access(error->kind) && hints->is_exact && !hints->in_debugger &&
             !hints->is_child)
        write_stop_command(text, error, hints);
    else if (error->kind == DH_CRASH && !hints->is_exact && !hints->is_sweeping &&
             (error->detail == DH_FROM_FREED_FILL || error->detail == DH_FROM_GUARD_FILL))
        dh_printf(text, "  to find the read:  dbgheap run --exact %s\n", dh_hint_command(hints));
}

void dh_write_error_details(struct dh_text *text, const struct dh_error *error, const struct dh_hints *hints)
{
    if (error->has_unset_end)
        dh_printf(text,
                  "  the bytes from offset %" PRIu64
                  " on were never set (0xCD), so the string has no terminator\n",
                  error->other);
    if (error->victims) {
        dh_put(text, "  it also ran over ");
        dh_put_count(text, error->victims, "neighbouring block");
        dh_put(text, "\n");
    }
    if (error->was_reused)
        dh_put(text, "  the address had other owners before, so the pointer may be to an earlier block\n");
    if (error->found_by || error->stack) {
        dh_put(text, "  ");
        dh_write_found_by(text, error);
        dh_put(text, "\n");
    }
    if (error->stack)
        dh_write_stack(text, error->stack);
    if (error->block.address)
        dh_write_block_history(text, &error->block, error->freeing_thread);
    if (hints)
        write_next_step(text, error, hints);
}

void dh_begin_headline(struct dh_text *text, enum dh_color color)
{
    dh_set_color(text, color);
    dh_put(text, "dbgheap: ");
}

void dh_end_headline(struct dh_text *text)
{
    dh_set_color(text, DH_COLOR_PLAIN);
    dh_put(text, "\n");
}

void dh_write_error(struct dh_text *text, const struct dh_error *error, const struct dh_hints *hints)
{
    dh_begin_headline(text, DH_COLOR_ERROR);
    dh_write_headline(text, error);
    dh_end_headline(text);
    if (hints->is_child)
        dh_printf(text, "  in child process:  %s\n", dh_hint_command(hints));
    dh_write_error_details(text, error, hints);
}

void dh_write_amount(struct dh_text *text, struct dh_amount amount)
{
    dh_put_count(text, amount.bytes, "byte");
    dh_put(text, " in ");
    dh_put_count(text, amount.blocks, "block");
}

void dh_write_left_out(struct dh_text *text, uint64_t count)
{
    if (count)
        dh_printf(text, "... and %" PRIu64 " more left out; --limit 0 shows all\n", count);
}

void dh_write_repeats(struct dh_text *text, const struct dh_report *report)
{
    DH_EACH(error, &report->errors) {
        if (error->count == 1)
            continue;
        dh_printf(text, "dbgheap: the %s error", dh_error_kind_name(error->kind));
        if (error->block.address)
            dh_printf(text, " first seen on {%" PRIu64 "}", (uint64_t)error->block.meta.number);
        dh_printf(text, " happened %" PRIu64 " times\n", error->count);
    }
}

void dh_write_unchecked(struct dh_text *text, const struct dh_unchecked *unchecked)
{
    switch (unchecked->kind) {
    case DH_UNCHECKED_IN_CORE:
        dh_printf(text,
                  "the core lacks %" PRIu64
                  " bytes of writable memory, so blocks that only those point to are called lost",
                  unchecked->count);
        break;
    case DH_UNCHECKED_NAMESPACE:
        dh_put(text, "the libraries that dlmopen loaded have a malloc of their own, which was not checked");
        break;
    case DH_UNCHECKED_RAW_EXIT:
        dh_put(text, "a Go program exits without the C library, so there is no check at exit and no summary, "
                     "and the exit status stays its own; errors are reported as they happen");
        break;
    case DH_UNCHECKED_EXEC:
    case DH_UNCHECKED_CHILD:
        dh_put(text, unchecked->kind == DH_UNCHECKED_EXEC ? "the process goes on as " : "a child ran ");
        dh_put_escaped(text, unchecked->subject);
        dh_put(text, unchecked->kind == DH_UNCHECKED_EXEC
                         ? ", which is not checked and decides the exit status: "
                         : ", which was not checked: ");
        dh_put_escaped(text, unchecked->reason);
        break;
    case DH_UNCHECKED_NATIVE:
        dh_put(text, "--exact could not check every access");
        dh_put(text, unchecked->subject ? " in " : "");
        dh_put_escaped(text, unchecked->subject ? unchecked->subject : "");
        dh_put(text, ": ");
        dh_put_escaped(text, unchecked->reason);
        break;
    case DH_UNCHECKED_NO_SCAN:
        dh_put(text, "leaks were not checked: ");
        dh_put_escaped(text, unchecked->reason);
        break;
    case DH_UNCHECKED_UNSTOPPED:
        dh_put_count(text, unchecked->count, "thread");
        dh_put(text, " could not be paused, so the scan for leaks lacks their registers");
        break;
    }
}

void dh_write_all_unchecked(struct dh_text *text, const struct dh_report *report, const char *prefix)
{
    DH_EACH(unchecked, &report->unchecked) {
        dh_printf(text, "%sdbgheap: warning: ", prefix);
        dh_write_unchecked(text, unchecked);
        dh_put(text, "\n");
    }
}

void dh_write_contention_hint(struct dh_text *text, uint64_t microseconds)
{
    enum { TENTH = 100000, NOTABLE = 3 * TENTH };
    if (microseconds >= NOTABLE)
        dh_printf(text,
                  "dbgheap: note: threads waited about %" PRIu64 ".%" PRIu64
                  " s in all for the heap's lock; --parallel avoids that\n",
                  microseconds / TENTH / 10, microseconds / TENTH % 10);
}

static void write_amount(struct dh_text *text, const char *before, struct dh_amount amount, const char *after)
{
    if (!amount.blocks)
        return;
    dh_put(text, before);
    dh_write_amount(text, amount);
    dh_put(text, after);
}

static void write_findings(struct dh_text *text, const struct dh_report *report)
{
    if (report->has_errors) {
        uint64_t consequences = 0;
        DH_EACH(error, &report->errors)
            consequences += error->is_consequence;
        if (report->errors.count)
            dh_put_count(text, dh_error_total(report) - consequences, "heap error");
        else
            dh_put(text, "no heap errors");
        dh_put(text, consequences ? " and the crash that followed" : "");
        if (report->checked_blocks) {
            dh_put(text, " in ");
            dh_put_count(text, report->checked_blocks, "block");
        }
        if (report->suppressed_errors)
            dh_printf(text, " (%" PRIu64 " suppressed)", report->suppressed_errors);
        dh_put(text, report->has_leaks ? ", " : "");
    }
    if (!report->has_leaks)
        return;
    dh_put(text, report->lost.blocks ? "" : "no leaks");
    write_amount(text, "", report->lost, " lost");
    write_amount(text, "; ", report->suppressed, " suppressed");
    write_amount(text, "; ", report->reachable, " still reachable");
}

void dh_write_totals(struct dh_text *text, const struct dh_report *report)
{
    dh_put(text, report->unchecked.count ? "only partly checked: " : "");
    if (report->children.with_defects.count)
        dh_printf(text, "defects in %" PRIu64 " child process%s; in this one ",
                  report->children.with_defects.count, report->children.with_defects.count > 1 ? "es" : "");
    write_findings(text, report);
}

static void write_coverage(struct dh_text *text, const struct dh_report *report, const struct dh_hints *hints)
{
    if (report->all_accesses_checked)
        dh_put(text, "; every load and store checked");
    else
        dh_printf(text, "; guard pages on %" PRIu64 " of %" PRIu64 " blocks%s", report->guarded_blocks,
                  report->allocated_blocks, hints->is_exact ? "" : " (--exact checks every access)");
}

static void write_children_with_defects(struct dh_text *text, const struct dh_children *children)
{
    enum { SHOWN = 20 };
    size_t count = children->with_defects.count;
    size_t shown = text->in_full ? count : dh_min(count, SHOWN);
    dh_put(text, count ? "dbgheap: these child processes had defects\n" : "");
    for (size_t i = 0; i < shown; i++) {
        dh_put(text, "    ");
        dh_put_escaped(text, children->with_defects.items[i]);
        dh_put(text, "\n");
    }
    if (shown < count)
        dh_printf(text, "    ... and %zu more; --full-stacks shows all\n", count - shown);
}

void dh_write_summary(struct dh_text *text, const struct dh_report *report, const struct dh_hints *hints)
{
    struct dh_map explained = {0};
    DH_EACH(error, &report->errors)
        dh_explain_missing_lines(text, error->stack ? error->stack : error->block.allocated, &explained);
    DH_EACH(leak, &report->leaks)
        dh_explain_missing_lines(text, leak->first.allocated, &explained);
    dh_write_all_unchecked(text, report, "");
    write_children_with_defects(text, &report->children);
    bool is_bad = report->errors.count || report->lost.blocks || report->children.with_defects.count;
    dh_begin_headline(text, is_bad                    ? DH_COLOR_ERROR
                            : report->unchecked.count ? DH_COLOR_NAME
                                                      : DH_COLOR_GOOD);
    dh_write_totals(text, report);
    if (hints->shows_coverage && !report->errors.count)
        write_coverage(text, report, hints);
    if (hints->is_child)
        dh_printf(text, " (child %d: %.200s)", report->pid, dh_hint_command(hints));
    dh_end_headline(text);
}
