/* The heap format: all that is needed to read a heap from outside, without debug information. Cores store it,
 * so any change needs a new DH_LAYOUT_VERSION, and the old version must stay readable. Addresses are uint64_t
 * because they belong to the inspected process. docs/architecture.md gives an overview. */
#ifndef DH_FORMAT_LAYOUT_H
#define DH_FORMAT_LAYOUT_H

#include <dbgint.h>
#include <stdbool.h>
#include <stdint.h>

/* Not a string, since it has no terminator. */
#define DH_MAGIC \
    { \
        'd', 'b', 'g', 'h', 'e', 'a', 'p', 0x7F, 'l', 'a', 'y', 'o', 'u', 't', '\r', '\n' \
    }
#define DH_DESCRIPTOR_SYMBOL "_dbgheap_descriptor"

enum {
    DH_LAYOUT_VERSION = 3,
    DH_MAGIC_SIZE = 16,
    DH_HEADER_SIZE = 64,
    DH_ALIGNMENT = 16,
    DH_RIGHT_REDZONE_MIN = 16,
    DH_FILL_NEW = 0xCD,
    DH_FILL_FREED = 0xDD,
    DH_FILL_GUARD = 0xFD,
    DH_FULL_FILL_MAX = 16 << 20, /* a larger block has only its first DH_PARTIAL_FILL bytes filled */
    DH_PARTIAL_FILL = 1 << 20,
    DH_SLAB_SLOT_MAX = 128 << 10,
    DH_SLAB_LENGTH_MAX = 1 << 20,
    DH_MAX_FRAMES = 64,
    DH_MAX_MODULES = 16384,
    DH_STACK_CHUNK_WORDS = 1 << 17,
    DH_STACK_CHUNKS = 2048,
    DH_MAX_REQUESTS = 64,
    DH_BUILD_ID_MAX = 32,
    DH_MAX_UNDUMPED = 16,
};

/* The values of <crtdbg.h>'s block types. */
enum dh_type { DH_TYPE_FREE, DH_TYPE_NORMAL, DH_TYPE_CRT, DH_TYPE_IGNORE, DH_TYPE_CLIENT, DH_TYPE_COUNT };

enum dh_slot_state {
    DH_UNUSED,      /* never held a block */
    DH_LIVE,        /* allocated, and on the block list */
    DH_DELAYED,     /* freed under delay-free, and still on the list */
    DH_QUARANTINED, /* freed, filled, and not yet reusable */
    DH_RELEASED,    /* reusable; the metadata still describes the last block */
    DH_INTERNAL,    /* allocated for dbgheap itself: no number, not on the list */
};

/* The function that allocated a block. From DH_NEW on, the low three bits are the DH_NEW_* flags. */
enum dh_alloc_kind {
    DH_MALLOC,
    DH_CALLOC,
    DH_REALLOC,
    DH_MEMALIGN,
    DH_POSIX_MEMALIGN,
    DH_ALIGNED_ALLOC,
    DH_VALLOC,
    DH_CRT_ALIGNED, /* the _aligned_malloc family */
    DH_NEW,
    DH_ALLOC_KIND_COUNT = 16,
};
enum { DH_NEW_ARRAY = 1, DH_NEW_NOTHROW = 2, DH_NEW_ALIGNED = 4 };

/* The metadata of one slot. It is stored apart from the program's memory, out of reach of an overflow. A
 * header is checked against it, and rebuilt from it. */
struct dh_slot_meta {
    uint64_t number : 48;
    uint64_t state : 3;
    uint64_t type : 3;
    uint64_t alloc_kind : 4;
    uint64_t reused : 1;          /* the slot has held another block before */
    uint64_t damage_reported : 1; /* its damage has been reported */
    uint64_t is_root : 1;         /* a root of the leak scan, such as the loader's blocks */
    uint64_t in_transition : 1;   /* the header, redzone or fill is being rewritten */
    uint64_t write_reported : 1;  /* a bad write to it was reported as it happened */
    uint64_t decommitted : 1;     /* freed, and its inner pages given back to the kernel */
    uint64_t stack : 28;
    uint64_t size : 18;          /* these two are in the span if it has one slot */
    uint64_t header_offset : 18; /* bytes between the slot's start and the header */
};

enum dh_span_kind {
    DH_SPAN_SLAB,    /* equal slots; the right redzone runs to the end of the slot */
    DH_SPAN_SINGLE,  /* one block; the right redzone runs to the end of a page */
    DH_SPAN_GUARDED, /* each slot ends in an inaccessible page, and is all inaccessible once freed */
};

/* A range of address space that is divided into equal slots, each for one block. */
struct dh_span {
    uint64_t base;
    uint64_t slot_size;
    uint64_t metadata; /* struct dh_slot_meta[slot_count] */
    uint32_t kind;
    uint32_t slot_count;
    uint64_t size;
    uint64_t header_offset;
    uint64_t freed_stacks; /* uint32_t[slot_count], for guarded spans, whose freed headers are unreadable */
    uint64_t next;
};

/* Memory that dbgheap mapped for itself. The leak scan does not use it as a root. */
struct dh_region {
    uint64_t next;
    uint64_t previous;
    uint64_t start;
    uint64_t length;
};

/* Comes before a stack's frames in the depot, the table of all distinct stacks. A stack's id is the index of
 * this word. */
struct dh_stack_head {
    uint32_t hash;
    uint8_t count;     /* frames stored */
    uint8_t shown;     /* frames that the `stacks` option asked for */
    uint8_t truncated; /* the real stack has more frames */
    uint8_t origin;    /* enum dh_origin */
};

/* Who is responsible for freeing the blocks that are allocated at a stack. */
enum dh_origin {
    DH_ORIGIN_PROGRAM,
    DH_ORIGIN_LIBRARY,
    DH_ORIGIN_LOADER,
    DH_ORIGIN_STREAM, /* a FILE: libc allocates it, but the program must close it */
    DH_ORIGIN_DEBUGGER,
};

/* A stored frame is a return address, with a module index (0 for none) in its top bits. */
enum { DH_FRAME_MODULE_SHIFT = 48 };
#define DH_FRAME_ADDRESS(frame) ((frame) & ((UINT64_C(1) << DH_FRAME_MODULE_SHIFT) - 1))

struct dh_module {
    uint64_t bias;
    uint64_t start;
    uint64_t end;
    uint64_t path;
    uint64_t unloaded_at; /* the next allocation number when it was closed, or 0 */
    uint32_t is_program;
    uint32_t build_id_size;
    uint8_t build_id[DH_BUILD_ID_MAX];
};

struct dh_counters {
    uint64_t blocks[DH_TYPE_COUNT];
    uint64_t bytes[DH_TYPE_COUNT];
    uint64_t peak_bytes;
    uint64_t total_bytes;
};

/* With the option `parallel`, each thread allocates from a thread heap. That has its own part of the block
 * list, between two sentinel blocks, and counters that are not yet added to the descriptor's. */
enum { DH_MAX_THREAD_HEAPS = 64 };
struct dh_thread_heap_state {
    uint32_t lock;
    uint64_t next_number; /* its reserved batch of allocation numbers */
    uint64_t end_number;
    struct dh_counters counters;
};

/* The allocation numbers at which a debugger wants a break, a watch or a failure. Each list ends with 0. */
struct dh_debugger_requests {
    uint64_t any; /* set if a list is not empty */
    uint64_t breaks[DH_MAX_REQUESTS];
    uint64_t watches[DH_MAX_REQUESTS];
    uint64_t failures[DH_MAX_REQUESTS];
};

/* A debugger's request to break on allocations by size or call site. It applies while requests.any is set. */
enum { DH_SITE_TEXT_MAX = 256 };
struct dh_break_filter {
    uint64_t generation; /* 0 if unused; it changes whenever the filter does */
    uint64_t least_size;
    uint64_t most_size;
    uint64_t nth; /* which match to break on, or 0 for all */
    char site[DH_SITE_TEXT_MAX];
};

enum { DH_MAX_BREAK_FILTERS = 8 };
struct dh_debugger_requests2 {
    uint64_t frees[DH_MAX_REQUESTS];
    struct dh_break_filter filters[DH_MAX_BREAK_FILTERS];
};

/* Memory that the program has asked to be left out of cores. */
struct dh_undumped {
    uint64_t start;
    uint64_t length;
};

/* Why the runtime has just trapped into the debugger. */
enum dh_event {
    DH_EVENT_NONE,
    DH_EVENT_ALLOCATION,
    DH_EVENT_ERROR,
    DH_EVENT_FREE,
    /* These are only passed to _dbgheap_event, with no trap. */
    DH_EVENT_FOREIGN_FAULT,
    DH_EVENT_WATCH_LIFTED,
    DH_EVENT_RESUMED,
};

/* With the option `exact`, threads run from a code cache. A mark says what the program's state is from one
 * offset in that cache up to the next mark. translation.h applies them. */
enum {
    DH_MARK_COPIED = 1,        /* the code is the program's, byte for byte, starting at `pc` */
    DH_MARK_PC_IN_TARGET = 2,  /* the program's pc is the spill area's `target` */
    DH_MARK_PC_IN_EXIT = 4,    /* it is that of the cold mark whose index is the spill area's `exit` */
    DH_MARK_FLAGS_SPILLED = 8, /* the status flags are in the spill area */
    DH_MARK_MID_ROUND = 16,    /* one round of a repeated comparison is half done */
    DH_MARK_BUSY =
        32, /* the thread is entering or leaving the translator, and may have its signals blocked */
};
struct dh_code_mark {
    uint64_t pc;
    uint32_t offset;
    uint16_t spilled; /* a bit for each register, in DWARF's order, whose value is in the spill area */
    uint16_t flags;
};

enum { DH_HOT_SECTION, DH_COLD_SECTION, DH_SECTION_COUNT };
struct dh_code_section {
    uint64_t start;
    uint64_t size;
    uint64_t marks; /* struct dh_code_mark[mark_count], by rising offset */
    uint64_t mark_count;
};

/* Where translated code keeps the program's registers while it uses them. Each thread has one. */
struct dh_spill_area {
    uint64_t registers[16];
    uint64_t target;
    uint32_t exit;
    uint16_t flags;            /* AH of `lahf`, above the overflow flag */
    uint16_t is_in_translator; /* all registers are here, and the pc is `target` */
};

struct dh_translation {
    struct dh_code_section sections[DH_SECTION_COUNT];
    int64_t spill_offset; /* of the spill area, from the thread pointer */
    /* A debugger that moves a thread out of the cache clears the byte at this offset from the thread pointer,
     * so that the thread comes back at its next heap call. It also sets the next field. */
    int64_t rejoin_offset;
    uint64_t was_interrupted;
};

/* The exported structure that leads to all the others. Its first three fields are the same in every
 * version. */
struct dh_descriptor {
    char magic[DH_MAGIC_SIZE];
    uint32_t version;
    uint32_t size;
    uint64_t self;
    uint8_t header_offsets[16]; /* of _CrtMemBlockHeader's fields, in order, then its size */
    uint64_t first_block;       /* these five are the addresses of the exported variables */
    uint64_t last_block;
    uint64_t next_number;
    uint64_t flags;
    uint64_t break_number;
    uint64_t image_start; /* the runtime library's own extent */
    uint64_t image_end;
    uint64_t spans;
    uint64_t regions;
    uint64_t stack_chunks; /* uint64_t[DH_STACK_CHUNKS]: addresses of the depot's chunks */
    uint64_t modules;      /* uint64_t[DH_MAX_MODULES]: addresses of struct dh_module, from index 1 */
    uint64_t module_count;
    uint64_t suppressions; /* the run's suppression files, as one UTF-8 text */
    uint64_t suppressions_size;
    uint64_t inherited_below; /* blocks with lower numbers came from the parent of a fork */
    uint64_t static_tls_size; /* bytes below a thread pointer that hold thread-locals */
    uint32_t tid_offset;      /* of the thread id in glibc's thread control block, or 0 */
    uint32_t bypassed;        /* the program's malloc is not ours */
    uint32_t stop;            /* enum dh_event */
    uint32_t lock;            /* the global lock: non-zero while the list may be half linked */
    struct dh_counters counters;
    struct dh_debugger_requests requests;
    /* Version 1 ends here, and reads as if the rest were zero. */
    uint64_t thread_lists;       /* glibc's lists of thread stacks: in use, supplied by the program, cached */
    uint32_t thread_link_offset; /* of the list link in a thread control block */
    uint32_t undumped_count;
    struct dh_undumped undumped[DH_MAX_UNDUMPED];
    uint64_t guarded_blocks; /* how many have had a guard page */
    uint64_t thread_heap_count;
    uint64_t number_floor;    /* thread heaps drop batches below it; a debugger's mark raises it */
    uint64_t skipped_numbers; /* unused numbers in dropped batches */
    uint64_t thread_heaps[DH_MAX_THREAD_HEAPS]; /* addresses of struct dh_thread_heap_state */
    struct dh_debugger_requests2 more_requests;
    uint64_t root_regions; /* pairs of a start and an end, which the program has declared to be roots */
    uint64_t root_region_count;
    uint64_t handles_faults; /* the runtime sees SIGSEGV and SIGSYS first, so a debugger may pass them on */
    /* Version 2 ends here. */
    uint64_t translation; /* struct dh_translation, or 0 */
};
#define DH_DESCRIPTOR_1_SIZE offsetof(struct dh_descriptor, thread_lists)
#define DH_DESCRIPTOR_2_SIZE offsetof(struct dh_descriptor, translation)

_Static_assert(sizeof(_CrtMemBlockHeader) == DH_HEADER_SIZE, "the header is part of the format");
_Static_assert(sizeof(struct dh_slot_meta) == 16, "records are part of the format");
_Static_assert(sizeof(struct dh_span) == 64, "spans are part of the format");
_Static_assert(sizeof(struct dh_stack_head) == 8, "stacks are part of the format");
_Static_assert(sizeof(struct dh_module) == 80, "modules are part of the format");
_Static_assert(offsetof(struct dh_descriptor, counters) == 192, "the descriptor is part of the format");
_Static_assert(DH_DESCRIPTOR_1_SIZE == 1832, "the descriptor is part of the format");

#endif
