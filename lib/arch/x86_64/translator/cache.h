/* The code cache: translated blocks, the links between them, and the table that finds a block by the
 * program's address. Cache memory is never reused, so a thread may safely finish a block that has been
 * discarded. The caller holds the translator's lock.
 *
 * The GS segment starts at the shadow, and the lookup table lies next to it. The table has two levels. The
 * upper half of an address picks a second level, which has four bytes for each byte of code. They hold the
 * offset of a block's indirect entry in the hot section, or 0, where the routine for a miss is. */
#ifndef DH_TRANSLATOR_CACHE_H
#define DH_TRANSLATOR_CACHE_H

#include "translator/translator.h"

enum { DH_STACK_COUNT = 4096, DH_STACK_SIZE = 128 << 10 };

/* The thread-local data of translated code, which reaches it through FS. */
struct dh_translator_thread {
    struct dh_spill_area spills;
    uint64_t resume;      /* where the thread goes on when the translator returns */
    uint64_t signal_mask; /* the program's, while the translator runs */
    uint8_t vector[64];   /* the indices of a gather */
    uint64_t lowest_traced_return;
    bool traces_all_writes;
    bool is_native; /* it has left the cache, on purpose or not */
    uint8_t gap;    /* if not on purpose: why, as an enum dh_gap; and where */
    uint64_t gap_address;
};
extern _Thread_local struct dh_translator_thread dh_translator_thread
    __attribute__((tls_model("initial-exec")));

struct dh_section {
    uint8_t *next; /* the first free byte */
    struct dh_code_mark *marks;
    uint64_t mark_count; /* those of unfinished code too */
};

struct dh_cache {
    struct dh_translation map;
    struct dh_section sections[DH_SECTION_COUNT];
    uint8_t *shadow;
    char *stacks; /* for the translator's own C code */
    uint8_t is_stack_busy[DH_STACK_COUNT];
};
extern struct dh_cache dh_cache DH_HIDDEN;

/* Why translated code calls the translator. */
enum dh_exit_kind {
    DH_EXIT_BRANCH,       /* the target has no translation yet */
    DH_EXIT_CAREFUL,      /* a quick check has failed, and the precise one has no translation yet */
    DH_EXIT_ACCESS,       /* a precise check has failed */
    DH_EXIT_TRACE_BEFORE, /* for the listener, before an instruction */
    DH_EXIT_TRACE_AFTER,  /* and after one, which is `count` bytes long */
    DH_EXIT_SYSCALL,      /* the translator must see this system call */
    DH_EXIT_STALE,        /* the source of the block has changed, or a call that it predicts has been bound */
    DH_EXIT_UNKNOWN,      /* the instruction cannot be translated */
    DH_EXIT_TRAP,         /* it raises a signal, or is a debugger's breakpoint */
    DH_EXIT_DEBUGGER,     /* one has attached */
    DH_EXIT_SEGMENTS,     /* it needs GS, or changes FS */
};

/* Follows the code of an exit stub in the cold section. The stub's mark has the program's pc, and its index
 * names the exit. */
struct __attribute__((packed)) dh_exit {
    uint8_t kind;
    uint8_t count;  /* DH_EXIT_CAREFUL: how many instructions need precise checks */
    int32_t site;   /* from the start of the hot section: the end of the jump that leads here, or the address
                       at which to go on after an access or before a system call */
    uint32_t block; /* that it belongs to */
    union {
        uint32_t next_link;    /* the next exit that is linked to the same block */
        uint32_t bad_accesses; /* DH_EXIT_ACCESS: how many there have been, roughly */
    };
};
enum { DH_EXIT_STUB_SIZE = 17 };

struct dh_code_block {
    uint64_t source; /* 0 once discarded */
    uint32_t entry;  /* for direct jumps, from the start of the hot section */
    uint32_t first_link;
};

/* The translator's lock. It is only ever held natively, with all signals blocked. */
void dh_translator_lock(void);
void dh_translator_unlock(void);
/* In the child of a fork. Returns whether it was held. */
bool dh_translator_break_lock(void);

/* Returns NULL, or what could not be reserved. */
const char *dh_cache_init(void);
/* Whether another block is sure to fit. */
bool dh_cache_has_room(void);

DH_INLINE uint8_t *dh_hot_code(int64_t offset)
{
    return (uint8_t *)dh_cache.map.sections[DH_HOT_SECTION].start + offset;
}

DH_INLINE int32_t dh_hot_offset(const uint8_t *code)
{
    return (int32_t)(code - dh_hot_code(0));
}

bool dh_is_in_cache(uint64_t address);
struct dh_exit *dh_exit_at(uint32_t index);

/* Also the index that the next block gets. 0 is no block's. */
uint32_t dh_block_count(void);
/* Makes the marks of all code that has been emitted visible. */
void dh_publish_marks(void);
/* Records a finished block. `indirect_entry`, which follows the block's index, is entered in the table unless
 * it is NULL. */
struct dh_code_block *dh_add_block(uint64_t source, const uint8_t *entry, const uint8_t *indirect_entry);
struct dh_code_block *dh_find_code_block(uint64_t source);
/* Makes the jump that led to an exit go straight to a block. */
void dh_link_exit(uint32_t exit, struct dh_code_block *block);
/* Makes a DH_EXIT_ACCESS go straight back to its site. It needs no lock. */
void dh_bypass_exit(uint32_t exit);

/* These undo the links to a block, and take it out of the table. */
void dh_discard_block(uint32_t index);
void dh_discard_blocks(struct dh_addr_range sources, uint32_t first);

#endif
