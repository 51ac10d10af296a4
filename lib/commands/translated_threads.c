#include "commands/handlers.h"
#include "format/translation.h"
#include "inspect/code_cache.h"

static void write_thread(struct dh_json *json, const struct dh_thread_regs *thread,
                         const struct dh_translated_thread *translated,
                         const struct dh_translation *translation)
{
    dh_json_object(json, NULL);
    dh_json_number(json, "id", thread->id);
    dh_json_object(json, "registers");
    for (int i = 0; i < DH_REGISTER_COUNT; i++)
        dh_json_number(json, dh_register_name(i), thread->registers[i]);
    dh_json_close(json);
    bool has_flags = translated->mark_flags & DH_MARK_FLAGS_SPILLED;
    dh_json_number(json, "flags_mask", has_flags ? DH_STATUS_FLAGS : 0);
    dh_json_number(json, "flags", has_flags ? dh_unspill_flags(0, &translated->spills) : 0);
    dh_json_number(json, "rejoin_byte", thread->pointer + (uint64_t)translation->rejoin_offset);
    dh_json_number(json, "spill_area", translated->spill_address);
    dh_json_close(json);
}

void dh_command_translated_threads(struct dh_session *session)
{
    struct dh_heap *heap = session->heap;
    struct dh_translation translation;
    dh_threads threads = {0};
    if (dh_read_translation(heap, &translation))
        heap->reader->list_threads(heap->reader, heap->arena, &threads);
    struct dh_json json = {.text = &session->out};
    dh_json_object(&json, NULL);
    dh_json_number(&json, "interrupted_word",
                   heap->descriptor->translation + offsetof(struct dh_translation, was_interrupted));
    dh_json_number(&json, "spill_size", sizeof(struct dh_spill_area));
    dh_json_array(&json, "threads");
    struct dh_translated_thread translated;
    DH_EACH(thread, &threads)
        if (dh_recover_thread(heap, thread, &translated) && translated.can_leave)
            write_thread(&json, thread, &translated, &translation);
    dh_json_finish(&json);
}
