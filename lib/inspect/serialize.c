#include "inspect/serialize.h"

#include <string.h>

static void put(struct dh_message *message, const void *data, size_t size)
{
    while (message->bytes.capacity - message->bytes.count < size)
        message->bytes.items = dh_grow(message->arena, message->bytes.items, &message->bytes.capacity, 1);
    memcpy(message->bytes.items + message->bytes.count, data, size);
    message->bytes.count += size;
}

void dh_message_put_number(struct dh_message *message, uint64_t number)
{
    put(message, &number, sizeof number);
}

void dh_message_put_string(struct dh_message *message, const char *text)
{
    dh_message_put_number(message, text ? strlen(text) + 1 : 0);
    if (text)
        put(message, text, strlen(text) + 1);
}

/* NULL at the end of the input. */
static const char *take(struct dh_message *message, uint64_t size)
{
    bool fits = size && size <= message->bytes.count - message->read_at;
    const char *data = fits ? message->bytes.items + message->read_at : NULL;
    message->read_at = fits || !size ? message->read_at + size : message->bytes.count;
    return data;
}

uint64_t dh_message_take_number(struct dh_message *message)
{
    uint64_t number = 0;
    const char *data = take(message, sizeof number);
    if (data)
        memcpy(&number, data, sizeof number);
    return number;
}

const char *dh_message_take_string(struct dh_message *message)
{
    uint64_t size = dh_message_take_number(message);
    const char *text = take(message, size);
    return text && !text[size - 1] ? text : NULL;
}

static bool has_more(const struct dh_message *message)
{
    return message->read_at < message->bytes.count;
}

/* A module is identified by its address in the sender. Its contents are only sent the first time. */
static void put_module(struct dh_message *message, struct dh_map *sent, const struct dh_module_view *view)
{
    dh_message_put_number(message, (uintptr_t)view);
    void **known = dh_map_at(message->arena, sent, (uintptr_t)view);
    if (!view || *known)
        return;
    *known = message;
    put(message, &view->module, sizeof view->module);
    dh_message_put_string(message, view->path);
}

static const struct dh_module_view *take_module(struct dh_message *message, struct dh_map *received)
{
    uint64_t name = dh_message_take_number(message) >> 1;
    void **known = dh_map_at(message->arena, received, name);
    if (!name || *known)
        return *known;
    struct dh_module_view *view = DH_ARENA_NEW(message->arena, struct dh_module_view);
    const char *module = take(message, sizeof view->module);
    view->path = dh_message_take_string(message);
    if (!module || !view->path)
        dh_fail(message->arena, "the request for symbols is cut short");
    memcpy(&view->module, module, sizeof view->module);
    return *known = view;
}

void dh_message_put_locations(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count)
{
    struct dh_map sent = {0};
    for (size_t i = 0; i < count; i++) {
        dh_message_put_number(message, traces[i]->locations.count);
        DH_EACH(location, &traces[i]->locations) {
            put_module(message, &sent, location->module);
            dh_message_put_number(message, location->address);
        }
    }
}

static struct dh_stack_trace *take_locations(struct dh_message *message, struct dh_map *received)
{
    struct dh_stack_trace *trace = DH_ARENA_NEW(message->arena, struct dh_stack_trace);
    for (uint64_t left = dh_message_take_number(message); left && has_more(message); left--) {
        const struct dh_module_view *module = take_module(message, received);
        DH_PUSH(message->arena, &trace->locations) =
            (struct dh_location){module, dh_message_take_number(message)};
    }
    return trace;
}

dh_trace_list dh_message_take_locations(struct dh_message *message)
{
    struct dh_map received = {0};
    dh_trace_list traces = {0};
    while (has_more(message))
        DH_PUSH(message->arena, &traces) = take_locations(message, &received);
    return traces;
}

#define STRINGS_OF_FRAME(frame) \
    { \
        &(frame)->function, &(frame)->symbol, &(frame)->file, &(frame)->directory, &(frame)->real_module, \
            &(frame)->inlined_name, &(frame)->short_function, &(frame)->short_file, &(frame)->source_text \
    }

void dh_message_put_frames(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        dh_message_put_number(message, traces[i]->frames.count);
        DH_EACH(frame, &traces[i]->frames) {
            dh_message_put_number(message, frame->location.address);
            dh_message_put_number(message, (uint64_t)frame->line);
            const char **strings[] = STRINGS_OF_FRAME(frame);
            for (size_t j = 0; j < DH_COUNT(strings); j++)
                dh_message_put_string(message, *strings[j]);
            dh_message_put_number(message, frame->debug_info);
        }
    }
}

static struct dh_frame take_frame(struct dh_message *message, const struct dh_stack_trace *trace)
{
    struct dh_frame frame = {.location.address = dh_message_take_number(message)};
    DH_EACH(location, &trace->locations)
        if (location->address == frame.location.address)
            frame.location = *location;
    frame.line = (int)dh_message_take_number(message);
    const char **strings[] = STRINGS_OF_FRAME(&frame);
    for (size_t i = 0; i < DH_COUNT(strings); i++)
        *strings[i] = dh_message_take_string(message);
    frame.debug_info = (enum dh_debug_info)dh_message_take_number(message);
    return frame;
}

void dh_message_take_frames(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count)
{
    for (size_t i = 0; i < count && has_more(message); i++)
        for (uint64_t left = dh_message_take_number(message); left && has_more(message); left--)
            DH_PUSH(message->arena, &traces[i]->frames) = take_frame(message, traces[i]);
}

/* An error is sent as the raw struct, followed by the strings and traces that it points to. */
#define STRINGS_OF(error) \
    { \
        &(error)->found_by, &(error)->function, &(error)->register_name, &(error)->block.file \
    }
#define TRACES_OF(error) \
    { \
        &(error)->stack, &(error)->block.allocated, &(error)->block.freed \
    }

void dh_message_put_error(struct dh_message *message, struct dh_error error)
{
    const char **strings[] = STRINGS_OF(&error);
    struct dh_stack_trace **traces[] = TRACES_OF(&error);
    put(message, &error, sizeof error);
    for (size_t i = 0; i < DH_COUNT(strings); i++)
        dh_message_put_string(message, *strings[i]);
    for (size_t i = 0; i < DH_COUNT(traces); i++) {
        dh_message_put_locations(message, traces[i], *traces[i] != NULL);
        dh_message_put_frames(message, traces[i], *traces[i] != NULL);
    }
}

bool dh_message_take_error(struct dh_message *message, struct dh_error *error)
{
    const char **strings[] = STRINGS_OF(error);
    struct dh_stack_trace **traces[] = TRACES_OF(error);
    const char *bytes = take(message, sizeof *error);
    if (!bytes)
        return false;
    memcpy(error, bytes, sizeof *error);
    for (size_t i = 0; i < DH_COUNT(strings); i++)
        *strings[i] = dh_message_take_string(message);
    for (size_t i = 0; i < DH_COUNT(traces); i++) {
        if (*traces[i])
            *traces[i] = take_locations(message, &(struct dh_map){0});
        dh_message_take_frames(message, traces[i], *traces[i] != NULL);
    }
    return true;
}
