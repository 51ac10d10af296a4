/* All access from lib/inspect to a process goes through this interface. It is implemented for the runtime's
 * own process, another live process, a core, and a debugger's target. */
#ifndef DH_INSPECT_READER_H
#define DH_INSPECT_READER_H

#include "arch/arch.h"
#include "base/mappings.h"

/* A stopped thread. */
struct dh_thread_regs {
    uint64_t id;
    uint64_t pointer;  /* the thread pointer, or 0 if unknown */
    uint64_t red_zone; /* bytes below the stack pointer that may be in use */
    uint64_t registers[DH_REGISTER_COUNT];
    uint64_t vectors_start; /* where its vector registers are saved, if they are */
    uint64_t vectors_end;
};

typedef DH_ARRAY(struct dh_thread_regs) dh_threads;

struct dh_stack_trace;

struct dh_reader {
    uint64_t descriptor; /* the address of struct dh_descriptor */
    int pid;
    /* Copies as many of the leading bytes as are readable, and returns that count. Never faults. */
    size_t (*read)(struct dh_reader *reader, uint64_t address, void *buffer, size_t length);
    /* Optional. Returns a pointer to the range without copying it, or NULL. It is only called for memory that
     * dbgheap itself mapped. */
    const void *(*map)(struct dh_reader *reader, uint64_t address, size_t length);
    /* Optional. Like dh_proc_next_resident. Pages that were never touched cannot contain a pointer. */
    struct dh_addr_range (*next_resident)(struct dh_reader *reader, struct dh_addr_range range);
    /* Optional. Takes its place in a shared mapping, like dh_proc_next_shared. */
    struct dh_addr_range (*next_shared)(struct dh_reader *reader, const struct dh_mapping *mapping,
                                        struct dh_addr_range range);
    /* Optional. Whether memory that the process had is missing, as it can be from a core. */
    bool (*is_missing)(struct dh_reader *reader, struct dh_addr_range range);
    /* The mappings are sorted by address. */
    void (*list_mappings)(struct dh_reader *reader, struct dh_arena *arena, dh_mappings *mappings);
    void (*list_threads)(struct dh_reader *reader, struct dh_arena *arena, dh_threads *threads);
    /* Optional. Fills in the frames of as many of the traces as it can. */
    void (*symbolize)(struct dh_reader *reader, struct dh_arena *arena, struct dh_stack_trace **traces,
                      size_t count);
};

static inline bool dh_read(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    return reader->read(reader, address, buffer, length) == length;
}

/* Like dh_read, but fills unreadable pages with zeroes. Returns the number of unreadable bytes. */
size_t dh_read_around_holes(struct dh_reader *reader, uint64_t address, void *buffer, size_t length);

/* The string at `address`, or NULL if it is unreadable or longer than a path can be. */
const char *dh_read_string(struct dh_reader *reader, struct dh_arena *arena, uint64_t address);

#endif
