/* The results of lib/inspect, as plain data that stays valid when the process runs on. lib/output formats
 * them. */
#ifndef DH_INSPECT_RESULTS_H
#define DH_INSPECT_RESULTS_H

#include "inspect/heap.h"
#include "inspect/stack_traces.h"

struct dh_block_info {
    uint64_t address; /* 0: there is no block */
    uint64_t size;
    struct dh_slot_meta meta;
    int subtype;
    bool has_location; /* a file was given, even if `file` is now unreadable */
    const char *file;
    int line;
    const char *object; /* the name of its type, or NULL */
    struct dh_stack_trace *allocated;
    struct dh_stack_trace *freed; /* NULL unless it was freed */
};

/* The file name lives as long as the heap's arena, and the traces as long as theirs. */
struct dh_block_info dh_describe_block(struct dh_heap *heap, struct dh_trace_cache *traces,
                                       const struct dh_block *block);

enum dh_error_kind {
    DH_OVERFLOW,
    DH_UNDERFLOW,
    DH_USE_AFTER_FREE,
    DH_DOUBLE_FREE,
    DH_INVALID_FREE,
    DH_MISMATCHED_FREE,
    DH_DAMAGED_HEADER,
    DH_CRASH,
    DH_OVERLAP,
    DH_UNINITIALISED_READ,
    DH_WILD_ACCESS, /* inside the heap, but too far from any block to blame it */
};

static inline bool dh_is_access(enum dh_error_kind kind)
{
    return kind <= DH_USE_AFTER_FREE || kind == DH_UNINITIALISED_READ || kind == DH_WILD_ACCESS;
}

/* The error that an access to `address` is, if that is outside the block or the block is freed. */
static inline enum dh_error_kind dh_kind_of_access(struct dh_slot_meta meta, struct dh_extent extent,
                                                   uint64_t address)
{
    return dh_is_freed(meta) ? DH_USE_AFTER_FREE : address < extent.data ? DH_UNDERFLOW : DH_OVERFLOW;
}

/* What is wrong with a damaged header, or where an invalid pointer or a crash's address came from. */
enum dh_detail {
    DH_NO_DETAIL,
    DH_HEADER_FIELDS,
    DH_HEADER_LINK,
    DH_HEADER_CYCLE,
    DH_LIST_END,
    DH_POINTER_ON_STACK,
    DH_POINTER_TO_GLOBAL,
    DH_WRONG_SIZE,
    DH_WRONG_TYPE,
    DH_WRONG_ALIGNMENT,
    DH_FROM_FREED_FILL,
    DH_FROM_NEW_FILL,
    DH_FROM_GUARD_FILL,
};

struct dh_error {
    enum dh_error_kind kind;
    enum dh_detail detail;
    struct dh_block_info block;
    bool has_offset;
    int64_t offset;   /* of the first bad byte, from the block's start */
    uint64_t length;  /* in bytes, of the damage or of the bad part of an access; for a mismatched free, the
                         size, type or alignment that was passed */
    uint64_t other;   /* the offset of an overlap's source, or the alignment that a block was made with */
    uint64_t victims; /* the number of other blocks that were damaged too */
    uint64_t address; /* the pointer that was freed, or the address of a fault */
    const char *found_by; /* the call or event that detected it, such as "free()" */
    const char *function; /* the library call that made the access, or NULL */
    struct dh_stack_trace *stack;
    uint32_t thread; /* these two count from 1 in the order of creation; 0 if unknown, or there is only one */
    uint32_t freeing_thread;
    bool exact; /* `stack` is the access itself */
    bool is_read;
    unsigned width;      /* of a faulting instruction's access, or 0 */
    bool has_unset_end;  /* a string that was read past its block ends in bytes that were never set, from
                            `other` on */
    bool is_sparse;      /* some bytes within `length` are unchanged */
    bool may_be_longer;  /* the damage goes on into bytes that cannot be checked */
    bool was_reused;     /* the pointer may have been meant for an earlier block at that address */
    bool is_consequence; /* a crash on a value that an earlier error read */
    int signal;
    const char *register_name; /* the register that has a fill pattern; NULL if `address` has it */
    uint64_t count;            /* occurrences */
    uint64_t number;           /* among the errors of its process, from 1; 0 outside the runtime */
};

enum dh_leak_kind { DH_LOST, DH_INDIRECT, DH_REACHABLE, DH_LIVE_BYTES };
enum { DH_GROUP_NUMBERS_MAX = 100 };

struct dh_amount {
    uint64_t blocks;
    uint64_t bytes;
};

DH_INLINE void dh_amount_add(struct dh_amount *amount, uint64_t blocks, uint64_t bytes)
{
    amount->blocks += blocks;
    amount->bytes += bytes;
}

DH_INLINE struct dh_amount dh_live_total(const struct dh_counters *counters)
{
    struct dh_amount live = {0, 0};
    for (unsigned type = DH_TYPE_NORMAL; type < DH_TYPE_COUNT; type++)
        dh_amount_add(&live, counters->blocks[type], counters->bytes[type]);
    return live;
}

/* How a leaked block lost its last pointer, as far as `dbgheap blame` could tell. The holder is the variable
 * or block in which that pointer was stored. */
enum dh_leak_cause_kind {
    DH_OVERWRITTEN,
    DH_REMOVED, /* from a std::vector */
    DH_HOLDER_FREED,
    DH_THREAD_ENDED,
    DH_STILL_HELD,
    /* The rest have no holder. */
    DH_RETURNED,
    DH_LEFT_INLINED, /* an inlined function ended */
    DH_UNWOUND,
    DH_CAUSE_UNKNOWN,
};

struct dh_leak_cause {
    enum dh_leak_cause_kind how;
    uint64_t number;    /* of the block that was tracked */
    uint64_t address;   /* of a holder that has yet to be named */
    const char *holder; /* these two are NULL if only local variables held it */
    const char *holder_as_json;
    struct dh_stack_trace *holder_allocated; /* NULL unless the holder is a block */
    struct dh_stack_trace *stack;            /* NULL if the instruction was not caught */
    struct dh_stack_trace *last_used;
    struct dh_stack_trace *obtained; /* for a return: where that function got the address */
};

/* The blocks of one kind from one stack. */
struct dh_block_group {
    enum dh_leak_kind kind;
    uint64_t blocks;
    uint64_t bytes;
    DH_ARRAY(uint64_t) numbers; /* the lowest allocation numbers, ascending */
    struct dh_block_info first;
    uint64_t first_index; /* its dh_block.index */
    const char *preview;  /* the first block's contents, if they look like text */
    /* For direct leaks: the indirect leaks that are counted under them, in total and by stack, biggest
     * first. */
    struct dh_amount indirect_total;
    DH_ARRAY(struct dh_block_group) indirect;
    uint64_t cycle_length;                /* 0 unless one of the blocks is on a cycle */
    DH_ARRAY(struct dh_block_info) cycle; /* the first few members */
    struct dh_leak_cause *cause;          /* from blame; or NULL */
    uint64_t attributed_blocks;           /* for indirect leaks: how many are under a direct one */
};

typedef DH_ARRAY(struct dh_error) dh_errors;
typedef DH_ARRAY(struct dh_block_group) dh_block_groups;

/* Something that could not be checked, so that the report may be incomplete. */
enum dh_unchecked_kind {
    DH_UNCHECKED_IN_CORE,   /* `count` bytes */
    DH_UNCHECKED_NAMESPACE, /* a namespace made by dlmopen */
    DH_UNCHECKED_RAW_EXIT,  /* the process may end without a final report */
    DH_UNCHECKED_EXEC,      /* the process ran `subject`, which cannot be checked for `reason` */
    DH_UNCHECKED_CHILD,     /* the same for a child */
    DH_UNCHECKED_NO_SCAN,   /* there was no leak scan, for `reason` */
    DH_UNCHECKED_UNSTOPPED, /* `count` threads */
    DH_UNCHECKED_NATIVE,    /* `exact` missed accesses for `reason`, in the program `subject` or else here */
};

/* Whether it means that some of the program's accesses were not seen, even under `exact`. */
static inline bool dh_hides_accesses(enum dh_unchecked_kind kind)
{
    return kind != DH_UNCHECKED_NO_SCAN && kind != DH_UNCHECKED_UNSTOPPED && kind != DH_UNCHECKED_RAW_EXIT;
}

struct dh_unchecked {
    enum dh_unchecked_kind kind;
    const char *subject;
    const char *reason;
    uint64_t count;
};

enum { DH_TIMELINE_POINTS = 256, DH_CHARTED_STACKS = 8 };

struct dh_charted_stack {
    struct dh_stack_trace *trace;
    uint64_t most_bytes;
};

/* The live bytes at one moment: in all, and of each charted stack. */
struct dh_heap_sample {
    uint64_t heap_call;
    uint64_t bytes;
    uint64_t by_stack[DH_CHARTED_STACKS];
};

/* For --peak: the live blocks when the heap was largest, and the most live bytes in each of many equal
 * intervals of the run. The samples are only taken for the HTML page. */
struct dh_peak {
    uint64_t bytes;
    dh_block_groups top;
    uint64_t heap_calls;
    uint64_t calls_per_point;
    uint64_t timeline[DH_TIMELINE_POINTS];
    DH_ARRAY(struct dh_charted_stack) charted;
    DH_ARRAY(struct dh_heap_sample) samples;
};

/* An entry of a suppression file, and whether it was the first to match any finding. */
struct dh_suppression_use {
    const char *name;
    const char *file;
    uint64_t line;
    bool is_used;
};
typedef DH_ARRAY(struct dh_suppression_use) dh_suppression_uses;

struct dh_finding_totals {
    uint64_t key;            /* equal for the same finding in another process */
    struct dh_amount leaked; /* 0 for an error */
    enum dh_leak_kind leak_kind;
};

/* An error or a leak in the words of the HTML page, so that another process can show it. */
struct dh_worded_finding {
    struct dh_finding_totals totals;
    const char *command, *kind, *title, *site, *details;
};
typedef DH_ARRAY(struct dh_worded_finding) dh_worded_findings;

/* What the children of the first process have passed on to it. */
struct dh_children {
    DH_ARRAY(const char *) with_defects; /* their commands */
    dh_worded_findings findings;
    DH_ARRAY(const char *) suppressions; /* generated entries */
    struct dh_map used_rules;
};

struct dh_report {
    int pid;
    char *const *command; /* ends with NULL; NULL if unknown */
    bool reachable_is_defect;
    bool has_errors; /* whether errors were looked for */
    bool has_leaks;
    bool is_check; /* made by `dbgheap check`, whose JSON has no fields about leaks */
    bool all_accesses_checked;
    dh_errors errors;
    uint64_t checked_blocks;
    uint64_t allocated_blocks;
    uint64_t guarded_blocks;
    uint64_t suppressed_errors;
    dh_block_groups leaks;
    uint64_t left_out;     /* entries that --limit cut from the command's list */
    struct dh_amount lost; /* includes the indirect leaks */
    struct dh_amount indirect;
    struct dh_amount reachable;
    struct dh_amount suppressed;
    DH_ARRAY(struct dh_unchecked) unchecked;
    struct dh_children children;
    dh_suppression_uses suppressions; /* only if the unused ones were asked for */
    const struct dh_peak *peak;       /* or NULL */
    dh_block_groups live;             /* all live blocks by stack, for a flame graph */
};

/* Fills in how many blocks were allocated, and how many of them had a guard page. */
void dh_count_coverage(const struct dh_heap *heap, struct dh_report *report);

static inline uint64_t dh_error_total(const struct dh_report *report)
{
    return report->errors.count + (report->has_leaks ? 0 : report->left_out);
}

/* Every block that a report of these groups describes. */
typedef DH_ARRAY(struct dh_block_info *) dh_block_info_list;
dh_block_info_list dh_blocks_shown(struct dh_arena *arena, const dh_block_groups *groups);

#endif
