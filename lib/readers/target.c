#include "readers/target.h"

#include "base/basics.h"
#include "base/strings.h"
#include "format/layout.h"

void dh_target_resume(struct dh_target *target)
{
    if (target->resume)
        target->resume(target);
    target->resume = NULL;
}

void dh_target_close(struct dh_target *target)
{
    dh_target_resume(target);
    if (target->close)
        target->close(target);
    target->close = NULL;
}

static uint64_t search_mapping(struct dh_reader *reader, const struct dh_mapping *mapping)
{
    enum { SEARCHED_MAX = 64 << 10 };
    uint8_t page[DH_PAGE];
    for (uint64_t at = mapping->start; at < mapping->end && at - mapping->start < SEARCHED_MAX;
         at += DH_PAGE) {
        const uint8_t *found = dh_read(reader, at, page, sizeof page)
                                   ? memmem(page, sizeof page, (char[])DH_MAGIC, DH_MAGIC_SIZE)
                                   : NULL;
        if (found)
            return at + (uint64_t)(found - page);
    }
    return 0;
}

void dh_find_descriptor(struct dh_target *target)
{
    struct dh_reader *reader = &target->reader;
    dh_mappings mappings = {0};
    reader->list_mappings(reader, target->arena, &mappings);
    /* Search the mappings that are named libdbgheap first, and then all others, since the library may have
     * been renamed. */
    for (int by_name = 1; by_name >= 0; by_name--)
        DH_EACH(mapping, &mappings)
            if (!reader->descriptor && mapping->writable && !mapping->shared && *mapping->path == '/' &&
                (!by_name || strstr(dh_base_name(mapping->path), "libdbgheap")))
                reader->descriptor = search_mapping(reader, mapping);
    if (!reader->descriptor)
        dh_fail(target->arena,
                "the program does not use dbgheap; start it with dbgheap run, dbgheap gdb or dbgheap lldb, "
                "or link it with -ldbgheap");
}

struct dh_thread_regs dh_thread_from_registers(uint64_t id, const struct user_regs_struct *saved)
{
    struct dh_thread_regs thread = {.id = id, .red_zone = DH_RED_ZONE};
    thread.pointer = dh_unpack_registers(saved, thread.registers);
    return thread;
}
