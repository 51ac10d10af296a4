#include "inspect/code_cache.h"

#include "format/translation.h"

static bool read_memory(void *reader, uint64_t address, void *buffer, size_t length)
{
    return dh_read(reader, address, buffer, length);
}

bool dh_read_translation(struct dh_heap *heap, struct dh_translation *translation)
{
    uint64_t address = heap->descriptor->translation;
    return address && dh_read(heap->reader, address, translation, sizeof *translation);
}

bool dh_recover_thread(struct dh_heap *heap, struct dh_thread_regs *thread,
                       struct dh_translated_thread *translated)
{
    struct dh_translation translation;
    if (!thread->pointer || !dh_read_translation(heap, &translation))
        return false;
    translated->spill_address = thread->pointer + (uint64_t)translation.spill_offset;
    if (!dh_read(heap->reader, translated->spill_address, &translated->spills, sizeof translated->spills))
        return false;
    struct dh_translation_reader reader = {&translation, read_memory, heap->reader};
    struct dh_code_mark mark = {.spilled = UINT16_MAX, .flags = DH_MARK_PC_IN_TARGET | DH_MARK_BUSY};
    if (!translated->spills.is_in_translator &&
        !dh_find_mark(reader, thread->registers[DH_REGISTER_PC], &mark))
        return false;
    translated->mark_flags = mark.flags;
    translated->can_leave = !(mark.flags & (DH_MARK_BUSY | DH_MARK_MID_ROUND));
    return dh_apply_mark(reader, mark, &translated->spills, thread->registers);
}
