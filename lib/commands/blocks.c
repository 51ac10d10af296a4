#include "commands/blocks.h"

#include "commands/arguments.h"
#include "inspect/check.h"
#include "inspect/frames.h"
#include "output/json.h"
#include "output/stack_text.h"
#include "readers/describe_address.h"

#include <signal.h>
#include <stdlib.h>

enum { DUMPED_MAX = 256, DUMP_ROW = 16 };

typedef DH_ARRAY(struct dh_block_info) facts_list;

static bool passes_filters(const struct dh_block *block, void *context)
{
    const struct dh_session *session = context;
    return (!session->values[DH_OPT_TYPE] || block->record.type == session->type) &&
           block->extent.size >= session->sizes.least && block->extent.size <= session->sizes.most;
}

static void keep_site(struct dh_session *session, facts_list *list, const char *site)
{
    static char yes, no;
    struct dh_map verdicts = {0};
    struct dh_text place = {.arena = &session->arena};
    size_t is_root = 0;
    DH_EACH(block, list) {
        void **verdict = dh_map_at(&session->arena, &verdicts, block->record.stack);
        if (!*verdict)
            *verdict = dh_stack_mentions(&session->arena, block->allocated, site) ? &yes : &no;
        place.length = 0;
        if (block->file)
            dh_printf(&place, "%s:%d", block->file, block->line);
        if (*verdict == &yes || (block->file && strstr(place.data, site)))
            list->items[is_root++] = *block;
    }
    list->count = is_root;
}

static void write_lines(struct dh_text *out, const facts_list *list, uint64_t left_out)
{
    DH_EACH(block, list) {
        dh_printf(out, "{%" PRIu64 "} %-6s %8" PRIu64 " bytes at 0x%" PRIx64 "  ",
                  (uint64_t)block->record.number, dh_type_name(block->record.type), block->size,
                  block->address);
        dh_write_block_origin(out, block);
        dh_put(out, block->object ? "  " : "");
        dh_put_escaped(out, block->object ? block->object : "");
        dh_put(out, "\n");
    }
    dh_put(out, list->count ? "" : "no blocks\n");
    dh_write_left_out(out, left_out);
}

/* For the Python API: a line per block, and a line per stack before its first use. */
static void write_compact(struct dh_text *out, const facts_list *list)
{
    struct dh_map written = {0};
    DH_EACH(block, list) {
        const struct dh_stack_trace *traces[] = {block->allocated, block->freed};
        for (size_t i = 0; i < DH_COUNT(traces); i++) {
            if (!traces[i] || dh_map_get(&written, (uintptr_t)traces[i]))
                continue;
            *dh_map_at(out->arena, &written, (uintptr_t)traces[i]) = out;
            dh_printf(out, "[%" PRIuPTR ",", (uintptr_t)traces[i]);
            dh_json_stack(out, traces[i]);
            dh_put(out, "]\n");
        }
        dh_printf(out, "[%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",%u,%d,", (uint64_t)block->record.number,
                  block->address, block->size, (unsigned)block->record.type, block->subtype);
        dh_put_json(out, block->file);
        dh_printf(out, ",%d,%" PRIuPTR ",%" PRIuPTR ",", block->line, (uintptr_t)block->allocated,
                  (uintptr_t)block->freed);
        dh_put_json(out, block->object);
        dh_put(out, "]\n");
    }
}

static void write_as_json(struct dh_session *session, const facts_list *list, uint64_t left_out,
                          uint64_t damaged)
{
    struct dh_text *out = &session->out;
    dh_json_begin(out, session->source.reader.pid);
    dh_put(out, ", \"blocks\": [");
    DH_EACH(block, list) {
        dh_put(out, block == list->items ? "{" : ", {");
        dh_json_block_fields(out, block);
        dh_put(out, "}");
        if ((block - list->items) % 256 == 255)
            dh_text_flush(out);
    }
    dh_printf(out, "], \"left_out\": %" PRIu64 ", \"damaged_headers\": %" PRIu64, left_out, damaged);
    dh_json_end(out);
}

void dh_command_blocks(struct dh_session *session)
{
    const char *site = session->values[DH_OPT_SITE];
    uint64_t damaged = dh_warn_of_damage(session);
    dh_pairs found = dh_heap_list(session->heap, session->since, passes_filters, session);
    uint64_t left_out = site ? 0 : dh_apply_limit(session, &found.count);
    facts_list list = {dh_alloc(&session->arena, found.count, sizeof *list.items), 0, found.count};
    DH_EACH(pair, &found) {
        struct dh_block block = dh_heap_block(session->heap, pair->value);
        if (list.count % 16384 == 0)
            dh_progress(&session->arena, "reading blocks", list.count, found.count);
        list.items[list.count++] = dh_describe_with_type(session, &block);
    }
    dh_finish_reading(session);
    if (site) {
        keep_site(session, &list, site);
        left_out = dh_apply_limit(session, &list.count);
    }
    if (session->values[DH_OPT_COMPACT])
        write_compact(&session->out, &list);
    else if (session->json)
        write_as_json(session, &list, left_out, damaged);
    else
        write_lines(&session->out, &list, left_out);
}

struct block_details {
    struct dh_block_info info;
    const char *class_name;
    dh_errors errors;
    bool has_bytes;
    size_t byte_count;
    uint8_t bytes[DUMPED_MAX];
};

static void read_details(struct dh_session *session, const struct dh_block *block,
                         struct block_details *block_details)
{
    dh_damages damages = {0};
    block_details->info = dh_describe_with_type(session, block);
    block_details->has_bytes = dh_block_has_bytes(block);
    if (!block_details->has_bytes)
        return;
    dh_check_range(session->heap, block->slot - dh_min(block->slot, DH_DAMAGE_REACH),
                   block->slot + DH_DAMAGE_REACH, &damages);
    DH_EACH(damage, &damages)
        if (block->slot >= damage->start && block->slot < damage->end)
            DH_PUSH(&session->arena, &block_details->errors) =
                dh_describe_damage(session->heap, session->traces, damage);
    block_details->byte_count =
        session->source.reader.read(&session->source.reader, block->extent.data, block_details->bytes,
                                    dh_min(block->extent.size, DUMPED_MAX));
    uint64_t vtable = 0;
    dh_mappings mappings = {0};
    memcpy(&vtable, block_details->bytes, sizeof vtable);
    session->source.reader.list_mappings(&session->source.reader, &session->arena, &mappings);
    block_details->class_name = dh_class_with_vtable(&session->source, &mappings, vtable);
}

static void write_dump(struct dh_text *out, const struct block_details *block_details)
{
    for (size_t row = 0; row < block_details->byte_count; row += DUMP_ROW) {
        size_t end = dh_min(row + DUMP_ROW, block_details->byte_count);
        dh_printf(out, "  %04zx ", row);
        for (size_t i = row; i < end; i++)
            dh_printf(out, " %02x", block_details->bytes[i]);
        dh_printf(out, "%*s|", (int)(row + DUMP_ROW - end) * 3 + 2, "");
        for (size_t i = row; i < end; i++)
            dh_printf(out, "%c",
                      block_details->bytes[i] >= ' ' && block_details->bytes[i] <= '~'
                          ? block_details->bytes[i]
                          : '.');
        dh_put(out, "|\n");
    }
    if (block_details->byte_count && block_details->info.size > block_details->byte_count)
        dh_printf(out, "  ... and %" PRIu64 " more bytes\n",
                  block_details->info.size - block_details->byte_count);
}

static void write_portrait(struct dh_text *out, const struct block_details *block_details)
{
    const struct dh_block_info *info = &block_details->info;
    dh_put(out, "block ");
    dh_write_block_name(out, info);
    dh_printf(out, ", %s", dh_is_freed(info->record) ? "freed" : dh_type_name(info->record.type));
    if (info->subtype)
        dh_printf(out, " of subtype 0x%x", (unsigned)info->subtype);
    dh_printf(out, ", from %s\n", dh_alloc_kind_name(info->record.alloc_kind));
    if (block_details->class_name || info->object) {
        dh_put(out, block_details->class_name ? "  class: " : "  object: ");
        dh_put_escaped(out, info->object ? info->object : block_details->class_name);
        dh_put(out, "\n");
    }
    dh_put(out, block_details->has_bytes && !block_details->errors.count ? "  guards: intact\n" : "");
    DH_EACH(error, &block_details->errors) {
        dh_set_color(out, DH_COLOR_ERROR);
        dh_put(out, "  guards: damaged by ");
        dh_write_headline(out, error);
        dh_set_color(out, DH_COLOR_PLAIN);
        dh_put(out, "\n");
    }
    dh_write_block_history(out, info, 0);
    write_dump(out, block_details);
    dh_explain_missing_lines(out, info->allocated, &(struct dh_map){0});
}

static void write_portrait_as_json(struct dh_session *session, const struct block_details *block_details)
{
    struct dh_text *out = &session->out;
    dh_json_begin(out, session->source.reader.pid);
    dh_put(out, ", \"block\": {");
    dh_json_block_fields(out, &block_details->info);
    dh_printf(out, ", \"reused\": %s, \"class\": ", block_details->info.record.reused ? "true" : "false");
    dh_put_json(out, block_details->class_name);
    dh_printf(out, ", \"damaged\": %s, \"data\": \"", block_details->errors.count ? "true" : "false");
    for (size_t i = 0; i < block_details->byte_count; i++)
        dh_printf(out, "%02x", block_details->bytes[i]);
    dh_put(out, "\"}");
    dh_json_end(out);
}

void dh_command_block(struct dh_session *session)
{
    struct block_details block_details = {0};
    struct dh_block block = dh_operand_block(session);
    read_details(session, &block, &block_details);
    dh_finish_reading(session);
    if (session->json)
        write_portrait_as_json(session, &block_details);
    else
        write_portrait(&session->out, &block_details);
    if (!session->json && block.record.reused && session->operand_is_address)
        dh_put(&session->out,
               "note: this address has had other tenants, so a stale pointer may mean an earlier block; with "
               "dbgheap flags +delay-free, or the option delay-free, no address is used twice\n");
}

void dh_command_locate(struct dh_session *session)
{
    struct dh_block block = dh_operand_block(session);
    dh_printf(&session->out,
              "{\"number\": %" PRIu64 ", \"address\": %" PRIu64 ", \"size\": %" PRIu64 ", \"freed\": %s}\n",
              (uint64_t)block.record.number, block.extent.data, block.extent.size,
              dh_is_freed(block.record) ? "true" : "false");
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
