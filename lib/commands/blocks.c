/* `blocks` and `block`, and the two commands that look up an address for the debugger scripts. */
#include "commands/arguments.h"
#include "commands/handlers.h"
#include "inspect/check.h"
#include "inspect/frames.h"
#include "output/stack_text.h"
#include "readers/describe_address.h"

#include <signal.h>
#include <stdlib.h>

enum { DUMPED_MAX = 256, DUMP_ROW = 16 };

typedef DH_ARRAY(struct dh_block_info) block_list;

static bool passes_filters(const struct dh_block *block, void *context)
{
    const struct dh_session *session = context;
    const char *wanted = session->values[DH_OPT_OBJECT];
    if ((session->values[DH_OPT_TYPE] && block->meta.type != session->type) ||
        block->extent.size < session->sizes.least || block->extent.size > session->sizes.most)
        return false;
    const char *object = wanted ? dh_block_type_name(session->inference, block) : NULL;
    return !wanted || (object && strstr(object, wanted));
}

static void filter_by_site(struct dh_session *session, block_list *list, const char *site)
{
    static char yes, no;
    struct dh_map matches = {0};
    struct dh_text location = {.arena = &session->arena};
    size_t kept = 0;
    DH_EACH(block, list) {
        void **match = dh_map_at(&session->arena, &matches, block->meta.stack);
        if (!*match)
            *match = dh_stack_mentions(&session->arena, block->allocated, site) ? &yes : &no;
        location.length = 0;
        if (block->file)
            dh_printf(&location, "%s:%d", block->file, block->line);
        if (*match == &yes || (block->file && strstr(location.data, site)))
            list->items[kept++] = *block;
    }
    list->count = kept;
}

static void write_lines(struct dh_text *out, const block_list *list, uint64_t left_out)
{
    DH_EACH(block, list) {
        dh_printf(out, "{%" PRIu64 "} %-6s %8" PRIu64 " bytes at 0x%" PRIx64 "  ",
                  (uint64_t)block->meta.number, dh_type_name(block->meta.type), block->size, block->address);
        dh_write_allocation_site(out, block);
        dh_put(out, block->object ? "  " : "");
        dh_put_escaped(out, block->object ? block->object : "");
        dh_put(out, "\n");
    }
    dh_put(out, list->count ? "" : "no blocks\n");
    dh_write_left_out(out, left_out);
}

/* For the Python API: a line per block, and a line per stack before its first use. */
static void write_compact(struct dh_text *out, const block_list *list)
{
    struct dh_json json = {.text = out};
    struct dh_map written = {0};
    DH_EACH(block, list) {
        const struct dh_stack_trace *traces[] = {block->allocated, block->freed};
        for (size_t i = 0; i < DH_COUNT(traces); i++) {
            if (!traces[i] || dh_map_get(&written, (uintptr_t)traces[i]))
                continue;
            *dh_map_at(out->arena, &written, (uintptr_t)traces[i]) = out;
            dh_json_array(&json, NULL);
            dh_json_number(&json, NULL, (uintptr_t)traces[i]);
            dh_json_stack(&json, NULL, traces[i]);
            dh_json_finish(&json);
        }
        const uint64_t numbers[] = {
            block->meta.number,     block->address,           block->size,
            block->meta.type,       (uint64_t)block->subtype, (uintptr_t)block->allocated,
            (uintptr_t)block->freed};
        dh_json_array(&json, NULL);
        for (size_t i = 0; i < DH_COUNT(numbers); i++)
            dh_json_number(&json, NULL, numbers[i]);
        dh_json_string(&json, NULL, block->file);
        dh_json_signed(&json, NULL, true, block->line);
        dh_json_string(&json, NULL, block->object);
        dh_json_finish(&json);
    }
}

static void write_as_json(struct dh_session *session, const block_list *list, uint64_t left_out,
                          uint64_t damaged)
{
    struct dh_json json = dh_session_begin_json(session);
    dh_json_array(&json, "blocks");
    DH_EACH(block, list) {
        dh_json_open_block(&json, NULL, block);
        dh_json_close(&json);
        if ((block - list->items) % 256 == 255)
            dh_text_flush(json.text);
    }
    dh_json_close(&json);
    dh_json_number(&json, "left_out", left_out);
    dh_json_number(&json, "damaged_headers", damaged);
    dh_json_finish(&json);
}

void dh_command_blocks(struct dh_session *session)
{
    const char *site = session->values[DH_OPT_SITE];
    uint64_t damaged = dh_warn_of_damage(session);
    dh_pairs found = dh_heap_list(session->heap, session->since, passes_filters, session);
    uint64_t left_out = site ? 0 : dh_apply_limit(session, &found.count);
    block_list list = {dh_alloc(&session->arena, found.count, sizeof *list.items), 0, found.count};
    DH_EACH(pair, &found) {
        struct dh_block block = dh_heap_block(session->heap, pair->value);
        if (list.count % 16384 == 0)
            dh_progress(&session->arena, "reading blocks", list.count, found.count);
        list.items[list.count++] = dh_describe_with_type(session, &block);
    }
    dh_finish_reading(session);
    if (site) {
        filter_by_site(session, &list, site);
        left_out = dh_apply_limit(session, &list.count);
    }
    if (session->values[DH_OPT_COMPACT])
        write_compact(&session->out, &list);
    else if (session->json)
        write_as_json(session, &list, left_out, damaged);
    else
        write_lines(&session->out, &list, left_out);
}

struct details {
    struct dh_block_info info;
    const char *class_name;
    dh_errors errors;
    bool has_bytes;
    size_t byte_count;
    uint8_t bytes[DUMPED_MAX];
};

static void read_details(struct dh_session *session, const struct dh_block *block, struct details *details)
{
    dh_damages damages = {0};
    details->info = dh_describe_with_type(session, block);
    details->has_bytes = dh_block_has_bytes(block);
    if (!details->has_bytes)
        return;
    dh_check_range(session->heap, block->slot - dh_min(block->slot, DH_DAMAGE_REACH),
                   block->slot + DH_DAMAGE_REACH, &damages);
    DH_EACH(damage, &damages)
        if (block->slot >= damage->start && block->slot < damage->end)
            DH_PUSH(&session->arena, &details->errors) =
                dh_describe_damage(session->heap, session->traces, damage);
    details->byte_count = session->target.reader.read(&session->target.reader, block->extent.data,
                                                      details->bytes, dh_min(block->extent.size, DUMPED_MAX));
    uint64_t vtable = 0;
    dh_mappings mappings = {0};
    memcpy(&vtable, details->bytes, sizeof vtable);
    session->target.reader.list_mappings(&session->target.reader, &session->arena, &mappings);
    details->class_name = dh_class_with_vtable(&session->target, &mappings, vtable);
}

static void write_dump(struct dh_text *out, const struct details *details)
{
    for (size_t row = 0; row < details->byte_count; row += DUMP_ROW) {
        size_t end = dh_min(row + DUMP_ROW, details->byte_count);
        dh_printf(out, "  %04zx ", row);
        for (size_t i = row; i < end; i++)
            dh_printf(out, " %02x", details->bytes[i]);
        dh_printf(out, "%*s|", (int)(row + DUMP_ROW - end) * 3 + 2, "");
        for (size_t i = row; i < end; i++)
            dh_printf(out, "%c",
                      details->bytes[i] >= ' ' && details->bytes[i] <= '~' ? details->bytes[i] : '.');
        dh_put(out, "|\n");
    }
    if (details->byte_count && details->info.size > details->byte_count)
        dh_printf(out, "  ... and %" PRIu64 " more bytes\n", details->info.size - details->byte_count);
}

static void write_details(struct dh_text *out, const struct details *details)
{
    const struct dh_block_info *info = &details->info;
    dh_put(out, "block ");
    dh_write_block_name(out, info);
    dh_printf(out, ", %s", dh_is_freed(info->meta) ? "freed" : dh_type_name(info->meta.type));
    if (info->subtype)
        dh_printf(out, " of subtype 0x%x", (unsigned)info->subtype);
    dh_printf(out, ", from %s\n", dh_alloc_kind_name(info->meta.alloc_kind));
    if (details->class_name || info->object) {
        dh_put(out, details->class_name ? "  class: " : "  object: ");
        dh_put_escaped(out, info->object ? info->object : details->class_name);
        dh_put(out, "\n");
    }
    dh_put(out, details->has_bytes && !details->errors.count ? "  guards: intact\n" : "");
    DH_EACH(error, &details->errors) {
        dh_set_color(out, DH_COLOR_ERROR);
        dh_put(out, "  guards: damaged by ");
        dh_write_headline(out, error);
        dh_set_color(out, DH_COLOR_PLAIN);
        dh_put(out, "\n");
    }
    dh_write_block_history(out, info, 0);
    write_dump(out, details);
    dh_explain_missing_lines(out, info->allocated, &(struct dh_map){0});
}

static void write_details_as_json(struct dh_session *session, const struct details *details)
{
    struct dh_text data = {.arena = &session->arena};
    for (size_t i = 0; i < details->byte_count; i++)
        dh_printf(&data, "%02x", details->bytes[i]);
    struct dh_json json = dh_session_begin_json(session);
    dh_json_open_block(&json, "block", &details->info);
    dh_json_bool(&json, "reused", details->info.meta.reused);
    dh_json_string(&json, "class", details->class_name);
    dh_json_bool(&json, "damaged", details->errors.count);
    dh_json_string(&json, "data", data.length ? data.data : "");
    dh_json_finish(&json);
}

void dh_command_block(struct dh_session *session)
{
    struct details details = {0};
    struct dh_block block = dh_operand_block(session);
    read_details(session, &block, &details);
    dh_finish_reading(session);
    if (session->json)
        write_details_as_json(session, &details);
    else
        write_details(&session->out, &details);
    if (!session->json && block.meta.reused && session->operand_is_address)
        dh_put(&session->out,
               "note: this address has had other tenants, so a stale pointer may mean an earlier block; with "
               "dbgheap flags +delay-free, or the option delay-free, no address is used twice\n");
}

void dh_command_locate(struct dh_session *session)
{
    struct dh_block block = dh_operand_block(session);
    struct dh_json json = {.text = &session->out};
    dh_json_object(&json, NULL);
    dh_json_number(&json, "number", block.meta.number);
    dh_json_number(&json, "address", block.extent.data);
    dh_json_number(&json, "size", block.extent.size);
    dh_json_bool(&json, "freed", dh_is_freed(block.meta));
    dh_json_finish(&json);
}

void dh_command_fault(struct dh_session *session)
{
    struct dh_block block = dh_operand_block(session);
    struct dh_error error =
        dh_describe_access(session->heap, session->traces, &block, strtoull(session->operand, NULL, 0));
    error.kind = DH_CRASH;
    error.signal = SIGSEGV;
    dh_finish_reading(session);
    dh_write_error(&session->out, &error, &session->hints);
}
