#include "commands/location_text.h"

#include "base/strings.h"
#include "output/json.h"
#include "output/stack_text.h"
#include "readers/demangle.h"

struct dh_ptr_description dh_word_place(struct dh_target *source, struct dh_heap *heap,
                                        struct dh_type_inference *inference, const struct dh_roots *roots,
                                        const struct dh_reference *holder)
{
    struct dh_ptr_description worded = {dh_name_place(source, heap, roots, holder),
                                        .address = holder->address};
    struct dh_text access = {.arena = heap->arena};
    bool may_be_typed =
        worded.place.kind == DH_IN_BLOCK || (worded.place.kind == DH_IN_GLOBAL && worded.place.name);
    if (may_be_typed && dh_write_access(inference, &access, holder->address, &worded.field))
        worded.access = access.data;
    return worded;
}

static void write_access(struct dh_text *out, const struct dh_ptr_description *worded)
{
    if (worded->access)
        dh_put_escaped(out, worded->access);
    else
        dh_printf(out, "+%" PRIu64, worded->place.offset);
}

static void write_variable(struct dh_text *out, const char *name, const struct dh_ptr_description *worded)
{
    dh_set_color(out, DH_NAME);
    dh_put_escaped(out, out->in_full ? name : dh_short_name(out->arena, name));
    dh_set_color(out, DH_COLOR_PLAIN);
    write_access(out, worded);
}

static void write_stack_place(struct dh_text *out, const struct dh_ptr_location *place)
{
    dh_printf(out, "the stack of thread %" PRIu64, place->thread);
    if (place->frame_index < 0)
        return;
    dh_printf(out, ", frame #%d, ", place->frame_index);
    dh_write_frame_label(out, &place->frame);
    if (place->frame.function && place->frame.file) {
        dh_put(out, " ");
        dh_write_frame_place(out, &place->frame);
    }
}

void dh_write_place(struct dh_text *out, const struct dh_ptr_description *worded)
{
    const struct dh_ptr_location *place = &worded->place;
    switch (place->kind) {
    case DH_IN_GLOBAL:
        dh_put(out, place->name ? "global " : "a global at ");
        write_variable(out, place->name ? place->name : dh_base_name(place->path), worded);
        break;
    case DH_IN_STACK:
        write_stack_place(out, place);
        break;
    case DH_IN_REGISTER:
        dh_printf(out, "register %s of thread %" PRIu64, place->name, place->thread);
        break;
    case DH_IN_THREAD_LOCAL:
        dh_put(out, "thread-local ");
        if (place->name)
            write_variable(out, place->name, worded);
        dh_printf(out, "%s of thread %" PRIu64, place->name ? "" : "storage", place->thread);
        break;
    case DH_IN_MAPPING:
        dh_printf(out, "0x%" PRIx64 " in the mapping ", worded->address);
        write_variable(out, place->path ? place->path : "[anonymous]", worded);
        break;
    default:
        dh_printf(out, "block {%" PRIu64 "}", (uint64_t)place->block.record.number);
        write_access(out, worded);
    }
}

void dh_json_place_fields(struct dh_text *out, const struct dh_ptr_description *worded)
{
    static const char *const kinds[] = {"global", "stack", "register", "thread-local", "mapping", "block"};
    const struct dh_ptr_location *from = &worded->place;
    dh_printf(out, "\"kind\": \"%s\"", kinds[from->kind]);
    dh_printf(out, from->kind == DH_IN_REGISTER ? ", \"address\": null" : ", \"address\": \"0x%" PRIx64 "\"",
              worded->address);
    dh_json_string(out, "name", from->name);
    dh_json_string(out, "field", worded->field);
    dh_json_number(out, "offset", true, (int64_t)from->offset);
    dh_json_string(out, "module", from->path);
    dh_json_number(out, "thread", from->thread != 0, (int64_t)from->thread);
    dh_json_number(out, "frame", from->frame_index >= 0, from->frame_index);
    dh_json_string(out, "function", from->frame.function);
    dh_json_number(out, "block", from->kind == DH_IN_BLOCK, (int64_t)from->block.record.number);
}
