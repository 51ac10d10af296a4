#include "output/pprof.h"

#include "output/stack_text.h"

/* The field numbers of profile.proto. Those of the smaller messages are the positions in put_numbers. */
enum { SAMPLE_TYPE = 1, SAMPLE, MAPPING, LOCATION, FUNCTION, STRING, DEFAULT_SAMPLE_TYPE = 14 };
enum { SAMPLE_LOCATION = 1, SAMPLE_VALUE, LOCATION_LINE = 4 };

/* Fields may come in any order, so each string, mapping, function and location is written when it is first
 * used. The maps give their ids, which count from 1. */
struct profile {
    struct dh_text bytes;
    struct dh_map strings, mappings, functions, locations;
};

static void put_varint(struct dh_text *out, uint64_t value)
{
    do {
        dh_put_bytes(out, &(char){(char)((value & 0x7F) | (value > 0x7F ? 0x80 : 0))}, 1);
    } while (value >>= 7);
}

static void put_number(struct dh_text *out, unsigned field, uint64_t value)
{
    put_varint(out, field << 3);
    put_varint(out, value);
}

static void put_nested(struct dh_text *out, unsigned field, const char *bytes, size_t length)
{
    put_varint(out, field << 3 | 2);
    put_varint(out, length);
    dh_put_bytes(out, bytes, length);
}

/* A message whose fields 1, 2, 3 and so on are these numbers. */
static void put_numbers(struct dh_text *out, unsigned field, const uint64_t *values, size_t count)
{
    struct dh_text message = {.arena = out->arena};
    for (size_t i = 0; i < count; i++)
        put_number(&message, (unsigned)i + 1, values[i]);
    put_nested(out, field, message.data, message.length);
}

#define PUT_NUMBERS(out, field, ...) \
    do { \
        const uint64_t values[] = {__VA_ARGS__}; \
        put_numbers(out, field, values, DH_COUNT(values)); \
    } while (0)

/* Sets *id, and returns whether the key is new. */
static bool assign_id(struct profile *profile, struct dh_map *map, uint64_t key, uint64_t *id)
{
    void **known = dh_map_at(profile->bytes.arena, map, key >> 1);
    bool is_new = !*known;
    if (is_new)
        *known = (void *)map->count;
    *id = (uintptr_t)*known;
    return is_new;
}

/* An index into the string table, which counts from 0. The format demands valid UTF-8. */
static uint64_t string_index(struct profile *profile, const char *string)
{
    uint64_t id;
    if (assign_id(profile, &profile->strings, dh_hash_string(0, string), &id)) {
        struct dh_text valid = {.arena = profile->bytes.arena};
        dh_put_escaped(&valid, string ? string : "");
        put_nested(&profile->bytes, STRING, valid.data, valid.length);
    }
    return id - 1;
}

/* It says that names and lines are included, so that viewers do not look for the binary. */
static uint64_t mapping_id(struct profile *profile, const struct dh_module_view *view)
{
    uint64_t id = 0;
    if (!view || !assign_id(profile, &profile->mappings, (uintptr_t)view, &id))
        return id;
    struct dh_text build_id = {.arena = profile->bytes.arena};
    for (size_t i = 0; i < view->module.build_id_size; i++)
        dh_printf(&build_id, "%02x", view->module.build_id[i]);
    uint64_t path = string_index(profile, view->path);
    PUT_NUMBERS(&profile->bytes, MAPPING, id, view->module.start, view->module.end, 0, path,
                string_index(profile, build_id.data), true, true, true, true);
    return id;
}

static uint64_t function_id(struct profile *profile, const struct dh_frame *frame)
{
    struct dh_text label = {.arena = profile->bytes.arena};
    struct dh_text path = label;
    dh_write_frame_label(&label, frame);
    if (frame->file)
        dh_printf(&path, "%s%s%s", frame->directory ? frame->directory : "", frame->directory ? "/" : "",
                  frame->file);
    uint64_t name = string_index(profile, label.data);
    uint64_t file = string_index(profile, path.data);
    uint64_t id;
    if (assign_id(profile, &profile->functions, (name << 32 | file) << 1, &id))
        PUT_NUMBERS(&profile->bytes, FUNCTION, id, name,
                    frame->symbol ? string_index(profile, frame->symbol) : name, file);
    return id;
}

/* A location is one address: a real frame, after the calls that are inlined into it. */
static uint64_t location_id(struct profile *profile, const struct dh_frame *first,
                            const struct dh_frame *last)
{
    uint64_t mapping = mapping_id(profile, first->location.module);
    uint64_t id;
    if (!assign_id(profile, &profile->locations, dh_hash_word(mapping << 48, first->location.address), &id))
        return id;
    struct dh_text message = {.arena = profile->bytes.arena};
    const uint64_t head[] = {id, mapping, first->location.address};
    for (unsigned i = 0; i < DH_COUNT(head); i++)
        put_number(&message, i + 1, head[i]);
    for (const struct dh_frame *frame = first; frame <= last; frame++)
        PUT_NUMBERS(&message, LOCATION_LINE, function_id(profile, frame), (uint64_t)frame->line);
    put_nested(&profile->bytes, LOCATION, message.data, message.length);
    return id;
}

static void put_sample(struct profile *profile, const struct dh_block_group *group)
{
    static const struct dh_frame no_stack = {.function = "(no stack)"};
    const struct dh_stack_trace *trace = group->first.allocated;
    struct dh_text message = {.arena = profile->bytes.arena};
    const struct dh_frame *first = trace->frames.items;
    DH_EACH(frame, &trace->frames) {
        if (frame->inlined_name && frame + 1 < trace->frames.items + trace->frames.count)
            continue;
        put_number(&message, SAMPLE_LOCATION, location_id(profile, first, frame));
        first = frame + 1;
    }
    if (!trace->frames.count)
        put_number(&message, SAMPLE_LOCATION, location_id(profile, &no_stack, &no_stack));
    put_number(&message, SAMPLE_VALUE, group->blocks);
    put_number(&message, SAMPLE_VALUE, group->bytes);
    put_nested(&profile->bytes, SAMPLE, message.data, message.length);
}

static void put_little_endian(struct dh_text *out, uint64_t value, int size)
{
    for (int i = 0; i < size; i++)
        dh_put_bytes(out, &(char){(char)(value >> 8 * i)}, 1);
}

/* The blocks are stored, not compressed, since the runtime links no zlib. */
static void put_gzip(struct dh_text *out, const struct dh_text *content)
{
    static const char header[] = {0x1F, (char)0x8B, 8, 0, 0, 0, 0, 0, 0, 3};
    dh_put_bytes(out, header, sizeof header);
    for (size_t at = 0, length; at < content->length; at += length) {
        length = dh_min(content->length - at, UINT16_MAX);
        put_little_endian(out, at + length == content->length, 1);
        put_little_endian(out, ~length << 16 | length, 4);
        dh_put_bytes(out, content->data + at, length);
    }
    uint32_t crc = UINT32_MAX;
    for (size_t at = 0; at < content->length; at++) {
        crc ^= (uint8_t)content->data[at];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (0xEDB88320 & -(crc & 1));
    }
    put_little_endian(out, (uint64_t)content->length << 32 | ~crc, 8);
}

void dh_pprof_profile(struct dh_text *text, const dh_block_groups *groups)
{
    static const char *const types[][2] = {{"inuse_objects", "count"}, {"inuse_space", "bytes"}};
    struct profile profile = {.bytes.arena = text->arena};
    string_index(&profile, "");
    for (size_t i = 0; i < DH_COUNT(types); i++)
        PUT_NUMBERS(&profile.bytes, SAMPLE_TYPE, string_index(&profile, types[i][0]),
                    string_index(&profile, types[i][1]));
    put_number(&profile.bytes, DEFAULT_SAMPLE_TYPE, string_index(&profile, "inuse_space"));
    /* Viewers take the first mapping for the program. */
    DH_EACH(group, groups)
        DH_EACH(frame, &group->first.allocated->frames)
            if (frame->location.module && frame->location.module->module.is_program)
                mapping_id(&profile, frame->location.module);
    DH_EACH(group, groups)
        put_sample(&profile, group);
    put_gzip(text, &profile.bytes);
}
