/* From a thread's state in the translator's code cache back to the program's own. The runtime's signal
 * handler and the readers of processes and cores both use this. */
#ifndef DH_FORMAT_TRANSLATION_H
#define DH_FORMAT_TRANSLATION_H

#include "base/basics.h"
#include "format/layout.h"

/* Copies memory out of the process. */
typedef bool (*dh_read_fn)(void *context, uint64_t address, void *buffer, size_t length);

struct dh_translation_reader {
    const struct dh_translation *translation;
    dh_read_fn read;
    void *context;
};

static inline bool dh_read_mark(struct dh_translation_reader reader, const struct dh_code_section *section,
                                uint64_t index, struct dh_code_mark *mark)
{
    return reader.read(reader.context, section->marks + index * sizeof *mark, mark, sizeof *mark);
}

/* Finds the mark that covers `address`, and makes its pc that of the instruction there. False if the address
 * is not in the cache. */
static inline bool dh_find_mark(struct dh_translation_reader reader, uint64_t address,
                                struct dh_code_mark *mark)
{
    for (size_t i = 0; i < DH_SECTION_COUNT; i++) {
        const struct dh_code_section *section = &reader.translation->sections[i];
        uint64_t offset = address - section->start;
        if (offset >= section->size)
            continue;
        uint64_t low = 0;
        for (uint64_t high = section->mark_count; high > low + 1;) {
            uint64_t middle = low + (high - low) / 2;
            if (!dh_read_mark(reader, section, middle, mark))
                return false;
            *(mark->offset <= offset ? &low : &high) = middle;
        }
        if (!dh_read_mark(reader, section, low, mark))
            return false;
        mark->pc += mark->flags & DH_MARK_COPIED ? offset - mark->offset : 0;
        return true;
    }
    return false;
}

/* The program's flags register, for a mark that has DH_MARK_FLAGS_SPILLED. */
enum { DH_STATUS_FLAGS = 0x8D5, DH_OVERFLOW_FLAG = 0x800 };
static inline uint64_t dh_unspill_flags(uint64_t flags, const struct dh_spill_area *spills)
{
    return (flags & ~(uint64_t)DH_STATUS_FLAGS) | (spills->flags >> 8 & DH_STATUS_FLAGS) |
           (spills->flags & 1 ? DH_OVERFLOW_FLAG : 0);
}

/* Turns `registers` into the program's, as `mark` and the thread's spill area say. */
static inline bool dh_apply_mark(struct dh_translation_reader reader, struct dh_code_mark mark,
                                 const struct dh_spill_area *spills, uint64_t registers[DH_REGISTER_COUNT])
{
    uint16_t spilled = mark.spilled;
    uint64_t in_cache = registers[DH_REGISTER_PC];
    if (mark.flags & DH_MARK_PC_IN_EXIT &&
        !dh_read_mark(reader, &reader.translation->sections[DH_COLD_SECTION], spills->exit, &mark))
        return false;
    registers[DH_REGISTER_PC] = mark.flags & DH_MARK_PC_IN_TARGET ? spills->target : mark.pc;
    for (unsigned i = 0; i < DH_COUNT(spills->registers); i++)
        if (spilled >> i & 1)
            registers[i] = spills->registers[i];
        else if (registers[i] - in_cache <= 2) /* where a system call returns to */
            registers[i] += registers[DH_REGISTER_PC] - in_cache;
    return true;
}

#endif
