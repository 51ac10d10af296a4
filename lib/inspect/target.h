/* The engine's only way to a process: the runtime's own, another live one, a core or a debugger's. */
#ifndef DH_INSPECT_TARGET_H
#define DH_INSPECT_TARGET_H

#include "inspect/job.h"

struct dh_mapping {
    uint64_t start;
    uint64_t end;
    uint64_t offset;
    bool readable;
    bool writable;
    bool shared;
    const char *path; /* "" if anonymous */
};

/* x86-64's general registers, in DWARF's order. */
enum { DH_REGISTER_RCX = 2, DH_REGISTER_SP = 7, DH_REGISTER_PC = 16, DH_REGISTER_COUNT = 17 };
enum { DH_RED_ZONE = 128 };

struct dh_thread {
    uint64_t id;
    uint64_t pointer;  /* the thread pointer, or 0 if unknown */
    uint64_t red_zone; /* bytes below the stack pointer that may be in use */
    uint64_t registers[DH_REGISTER_COUNT];
};

typedef DH_ARRAY(struct dh_mapping) dh_mappings;
typedef DH_ARRAY(struct dh_thread) dh_threads;

struct dh_trace;

struct dh_target {
    uint64_t descriptor; /* the address of struct dh_descriptor */
    int pid;
    /* Copies as many of the leading bytes as are readable, and returns that count. Never faults. */
    size_t (*read)(struct dh_target *target, uint64_t address, void *buffer, size_t length);
    /* Optional. Lends the range without copying, or gives NULL. Only asked for memory that dbgheap wrote. */
    const void *(*borrow)(struct dh_target *target, uint64_t address, size_t length);
    /* Optional. Whether a range of private memory was never written, so that it holds no pointer. */
    bool (*is_untouched)(struct dh_target *target, uint64_t address, size_t length);
    /* In rising order. */
    void (*list_mappings)(struct dh_target *target, struct dh_job *job, dh_mappings *mappings);
    void (*list_threads)(struct dh_target *target, struct dh_job *job, dh_threads *threads);
    /* Optional. Fills in the frames of as many of the traces as it can. */
    void (*symbolize)(struct dh_target *target, struct dh_job *job, struct dh_trace **traces, size_t count);
};

static inline bool dh_read(struct dh_target *target, uint64_t address, void *buffer, size_t length)
{
    return target->read(target, address, buffer, length) == length;
}

/* Reads like dh_read, but goes on past unreadable pages, which become zeroes. Returns how many bytes those
 * were. */
size_t dh_read_around_holes(struct dh_target *target, uint64_t address, void *buffer, size_t length);

/* The string at `address`, or NULL if it is unreadable or longer than a path can be. */
const char *dh_read_string(struct dh_target *target, struct dh_job *job, uint64_t address);

const char *dh_register_name(int index);

/* Whether a thread was waiting in the kernel, and so has nothing in flight below its stack pointer. */
bool dh_is_in_system_call(const struct dh_thread *thread);

/* The mapping that holds `address`, or NULL. */
const struct dh_mapping *dh_mapping_at(const dh_mappings *mappings, uint64_t address);

#endif
