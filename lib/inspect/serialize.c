#include "inspect/serialize.h"

#include <string.h>

static void put(struct dh_message *wire, const void *data, size_t size)
{
    while (wire->bytes.capacity - wire->bytes.count < size)
        wire->bytes.items = dh_grow(wire->arena, wire->bytes.items, &wire->bytes.capacity, 1);
    memcpy(wire->bytes.items + wire->bytes.count, data, size);
    wire->bytes.count += size;
}

void dh_message_put_number(struct dh_message *wire, uint64_t number)
{
    put(wire, &number, sizeof number);
}

void dh_message_put_string(struct dh_message *wire, const char *text)
{
    dh_message_put_number(wire, text ? strlen(text) + 1 : 0);
    if (text)
        put(wire, text, strlen(text) + 1);
}

/* NULL at the end of the input. */
static const char *take(struct dh_message *wire, uint64_t size)
{
    bool fits = size && size <= wire->bytes.count - wire->read_at;
    const char *data = fits ? wire->bytes.items + wire->read_at : NULL;
    wire->read_at = fits || !size ? wire->read_at + size : wire->bytes.count;
    return data;
}

uint64_t dh_message_take_number(struct dh_message *wire)
{
    uint64_t number = 0;
    const char *data = take(wire, sizeof number);
    if (data)
        memcpy(&number, data, sizeof number);
    return number;
}

const char *dh_message_take_string(struct dh_message *wire)
{
    uint64_t size = dh_message_take_number(wire);
    const char *text = take(wire, size);
    return text && !text[size - 1] ? text : NULL;
}

static bool has_more(const struct dh_message *wire)
{
    return wire->read_at < wire->bytes.count;
}

/* A module is named by its address here, and spelled out the first time. */
static void put_module(struct dh_message *wire, struct dh_map *sent, const struct dh_module_view *view)
{
    dh_message_put_number(wire, (uintptr_t)view);
    void **known = dh_map_at(wire->arena, sent, (uintptr_t)view);
    if (!view || *known)
        return;
    *known = wire;
    put(wire, &view->module, sizeof view->module);
    dh_message_put_string(wire, view->path);
}

static const struct dh_module_view *take_module(struct dh_message *wire, struct dh_map *received)
{
    uint64_t name = dh_message_take_number(wire) >> 1;
    void **known = dh_map_at(wire->arena, received, name);
    if (!name || *known)
        return *known;
    struct dh_module_view *view = DH_ARENA_NEW(wire->arena, struct dh_module_view);
    const char *module = take(wire, sizeof view->module);
    view->path = dh_message_take_string(wire);
    if (!module || !view->path)
        dh_fail(wire->arena, "the request for symbols is cut short");
    memcpy(&view->module, module, sizeof view->module);
    return *known = view;
}

void dh_message_put_locations(struct dh_message *wire, struct dh_stack_trace *const *traces, size_t count)
{
    struct dh_map sent = {0};
    for (size_t i = 0; i < count; i++) {
        dh_message_put_number(wire, traces[i]->locations.count);
        DH_EACH(location, &traces[i]->locations) {
            put_module(wire, &sent, location->module);
            dh_message_put_number(wire, location->address);
        }
    }
}

static struct dh_stack_trace *take_locations(struct dh_message *wire, struct dh_map *received)
{
    struct dh_stack_trace *trace = DH_ARENA_NEW(wire->arena, struct dh_stack_trace);
    for (uint64_t left = dh_message_take_number(wire); left && has_more(wire); left--) {
        const struct dh_module_view *module = take_module(wire, received);
        DH_PUSH(wire->arena, &trace->locations) = (struct dh_location){module, dh_message_take_number(wire)};
    }
    return trace;
}

dh_trace_list dh_message_take_locations(struct dh_message *wire)
{
    struct dh_map received = {0};
    dh_trace_list traces = {0};
    while (has_more(wire))
        DH_PUSH(wire->arena, &traces) = take_locations(wire, &received);
    return traces;
}

void dh_message_put_frames(struct dh_message *wire, struct dh_stack_trace *const *traces, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        dh_message_put_number(wire, traces[i]->frames.count);
        DH_EACH(frame, &traces[i]->frames) {
            dh_message_put_number(wire, frame->location.address);
            dh_message_put_number(wire, (uint64_t)frame->line);
            dh_message_put_string(wire, frame->function);
            dh_message_put_string(wire, frame->symbol);
            dh_message_put_string(wire, frame->file);
            dh_message_put_string(wire, frame->directory);
            dh_message_put_string(wire, frame->real_module);
            dh_message_put_string(wire, frame->inlined_name);
            dh_message_put_string(wire, frame->short_function);
            dh_message_put_string(wire, frame->short_file);
            dh_message_put_string(wire, frame->source);
            dh_message_put_number(wire, frame->is_undecodable);
        }
    }
}

static struct dh_frame take_frame(struct dh_message *wire, const struct dh_stack_trace *trace)
{
    struct dh_frame frame = {.location.address = dh_message_take_number(wire)};
    DH_EACH(location, &trace->locations)
        if (location->address == frame.location.address)
            frame.location = *location;
    frame.line = (int)dh_message_take_number(wire);
    frame.function = dh_message_take_string(wire);
    frame.symbol = dh_message_take_string(wire);
    frame.file = dh_message_take_string(wire);
    frame.directory = dh_message_take_string(wire);
    frame.real_module = dh_message_take_string(wire);
    frame.inlined_name = dh_message_take_string(wire);
    frame.short_function = dh_message_take_string(wire);
    frame.short_file = dh_message_take_string(wire);
    frame.source = dh_message_take_string(wire);
    frame.is_undecodable = dh_message_take_number(wire);
    return frame;
}

void dh_message_take_frames(struct dh_message *wire, struct dh_stack_trace *const *traces, size_t count)
{
    for (size_t i = 0; i < count && has_more(wire); i++)
        for (uint64_t left = dh_message_take_number(wire); left && has_more(wire); left--)
            DH_PUSH(wire->arena, &traces[i]->frames) = take_frame(wire, traces[i]);
}

/* An error travels as it lies in memory, followed by what its pointers lead to. */
#define STRINGS_OF(error) \
    { \
        &(error)->found, &(error)->function, &(error)->holder, &(error)->block.file \
    }
#define TRACES_OF(error) \
    { \
        &(error)->stack, &(error)->block.allocated, &(error)->block.freed \
    }

void dh_message_put_error(struct dh_message *wire, struct dh_error error)
{
    const char **strings[] = STRINGS_OF(&error);
    struct dh_stack_trace **traces[] = TRACES_OF(&error);
    put(wire, &error, sizeof error);
    for (size_t i = 0; i < DH_COUNT(strings); i++)
        dh_message_put_string(wire, *strings[i]);
    for (size_t i = 0; i < DH_COUNT(traces); i++) {
        dh_message_put_locations(wire, traces[i], *traces[i] != NULL);
        dh_message_put_frames(wire, traces[i], *traces[i] != NULL);
    }
}

bool dh_message_take_error(struct dh_message *wire, struct dh_error *error)
{
    const char **strings[] = STRINGS_OF(error);
    struct dh_stack_trace **traces[] = TRACES_OF(error);
    const char *bytes = take(wire, sizeof *error);
    if (!bytes)
        return false;
    memcpy(error, bytes, sizeof *error);
    for (size_t i = 0; i < DH_COUNT(strings); i++)
        *strings[i] = dh_message_take_string(wire);
    for (size_t i = 0; i < DH_COUNT(traces); i++) {
        if (*traces[i])
            *traces[i] = take_locations(wire, &(struct dh_map){0});
        dh_message_take_frames(wire, traces[i], *traces[i] != NULL);
    }
    return true;
}
