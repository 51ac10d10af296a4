#include "commands/location_text.h"

#include "base/strings.h"
#include "output/stack_text.h"
#include "readers/demangle.h"

bool dh_is_in_variable(const struct dh_ptr_location *location)
{
    return location->name && (location->kind == DH_IN_GLOBAL || location->kind == DH_IN_STACK);
}

struct dh_ptr_description dh_describe_pointer(struct dh_target *target, struct dh_heap *heap,
                                              struct dh_type_inference *inference,
                                              const struct dh_roots *roots,
                                              const struct dh_reference *reference)
{
    struct dh_ptr_description description = {dh_locate_pointer(target, heap, roots, reference),
                                             .address = reference->address};
    struct dh_text access = {.arena = heap->arena};
    bool may_be_typed = description.location.kind == DH_IN_BLOCK || dh_is_in_variable(&description.location);
    if (may_be_typed && dh_write_member_path(inference, &access, reference->address, &description.field))
        description.access = access.data;
    return description;
}

static void write_access(struct dh_text *out, const struct dh_ptr_description *description)
{
    if (description->access)
        dh_put_escaped(out, description->access);
    else
        dh_printf(out, "+%" PRIu64, description->location.offset);
}

static void write_variable(struct dh_text *out, const char *name,
                           const struct dh_ptr_description *description)
{
    dh_set_color(out, DH_COLOR_NAME);
    dh_put_escaped(out, out->in_full ? name : dh_short_name(out->arena, name));
    dh_set_color(out, DH_COLOR_PLAIN);
    write_access(out, description);
}

static void write_stack_location(struct dh_text *out, const struct dh_ptr_description *description)
{
    const struct dh_ptr_location *location = &description->location;
    if (location->name) {
        dh_put(out, "local ");
        write_variable(out, location->name, description);
    }
    dh_printf(out, "%s of thread %" PRIu64, location->name ? "" : "the stack", location->thread);
    if (location->frame_index < 0)
        return;
    dh_printf(out, ", frame #%d, ", location->frame_index);
    dh_write_frame_label(out, &location->frame);
    if (location->frame.function && location->frame.file) {
        dh_put(out, " ");
        dh_write_frame_position(out, &location->frame);
    }
}

void dh_write_ptr_location(struct dh_text *out, const struct dh_ptr_description *description)
{
    const struct dh_ptr_location *location = &description->location;
    switch (location->kind) {
    case DH_IN_GLOBAL:
        dh_put(out, location->name ? "global " : "a global at ");
        write_variable(out, location->name ? location->name : dh_base_name(location->path), description);
        break;
    case DH_IN_STACK:
        write_stack_location(out, description);
        break;
    case DH_IN_REGISTER:
        dh_printf(out, "register %s of thread %" PRIu64, location->name, location->thread);
        break;
    case DH_IN_THREAD_LOCAL:
        dh_put(out, "thread-local ");
        if (location->name)
            write_variable(out, location->name, description);
        dh_printf(out, "%s of thread %" PRIu64, location->name ? "" : "storage", location->thread);
        break;
    case DH_IN_MAPPING:
        dh_printf(out, "0x%" PRIx64 " in the mapping ", description->address);
        write_variable(out, location->path ? location->path : "[anonymous]", description);
        break;
    default:
        dh_printf(out, "block {%" PRIu64 "}", (uint64_t)location->block.meta.number);
        write_access(out, description);
    }
}

void dh_json_open_ptr_location(struct dh_json *json, const struct dh_ptr_description *description)
{
    static const char *const kinds[] = {"global", "stack", "register", "thread-local", "mapping", "block"};
    const struct dh_ptr_location *from = &description->location;
    dh_json_object(json, NULL);
    dh_json_string(json, "kind", kinds[from->kind]);
    if (from->kind == DH_IN_REGISTER)
        dh_json_raw(json, "address", NULL);
    else
        dh_json_hex(json, "address", description->address);
    dh_json_string(json, "name", from->name);
    dh_json_string(json, "field", description->field);
    dh_json_number(json, "offset", from->offset);
    dh_json_string(json, "module", from->path);
    dh_json_signed(json, "thread", from->thread != 0, (int64_t)from->thread);
    dh_json_signed(json, "frame", from->frame_index >= 0, from->frame_index);
    dh_json_string(json, "function", from->frame.function);
    dh_json_signed(json, "block", from->kind == DH_IN_BLOCK, (int64_t)from->block.meta.number);
}
