#include "output/json.h"

#include "output/error_text.h"

void dh_json_begin(struct dh_text *text, int pid)
{
    dh_printf(text, pid ? "{\"schema\": 1, \"pid\": %d" : "{\"schema\": 1, \"pid\": null", pid);
}

void dh_json_end(struct dh_text *text)
{
    dh_put(text, "}\n");
}

void dh_json_separate(struct dh_text *text, const void *item, const void *first)
{
    if (item != first)
        dh_put(text, ", ");
}

void dh_json_string(struct dh_text *text, const char *key, const char *value)
{
    dh_printf(text, ", \"%s\": ", key);
    dh_put_json(text, value);
}

void dh_json_number(struct dh_text *text, const char *key, bool known, int64_t value)
{
    dh_printf(text, known ? ", \"%s\": %" PRId64 : ", \"%s\": null", key, value);
}

static void write_frame(struct dh_text *text, const struct dh_frame *frame)
{
    dh_put(text, "{\"function\": ");
    dh_put_json(text, frame->function);
    dh_json_string(text, "file", frame->file);
    dh_json_number(text, "line", frame->file != NULL, frame->line);
    dh_json_string(text, "directory", frame->directory);
    dh_json_string(text, "module", frame->location.module ? frame->location.module->path : NULL);
    dh_printf(text, ", \"offset\": \"0x%" PRIx64 "\"}", dh_location_offset(frame->location));
}

void dh_json_stack(struct dh_text *text, const struct dh_stack_trace *trace)
{
    if (!trace) {
        dh_put(text, "null");
        return;
    }
    dh_put(text, "[");
    DH_EACH(frame, &trace->frames) {
        dh_json_separate(text, frame, trace->frames.items);
        write_frame(text, frame);
    }
    dh_put(text, "]");
}

void dh_json_block_fields(struct dh_text *text, const struct dh_block_info *block)
{
    bool freed = dh_is_freed(block->meta);
    dh_printf(text, "\"number\": %" PRIu64 ", \"address\": \"0x%" PRIx64 "\", \"size\": %" PRIu64,
              (uint64_t)block->meta.number, block->address, block->size);
    dh_json_string(text, "type", dh_type_name(freed ? DH_TYPE_FREE : block->meta.type));
    dh_json_string(text, "object", block->object);
    dh_json_number(text, "subtype", true, block->subtype);
    dh_json_string(text, "file", block->file);
    dh_json_number(text, "line", block->has_location, block->line);
    dh_put(text, ", \"allocated\": ");
    dh_json_stack(text, block->allocated);
    dh_put(text, ", \"freed\": ");
    dh_json_stack(text, block->freed);
}

static void write_error(struct dh_text *text, const struct dh_error *error)
{
    dh_printf(text, "{\"kind\": \"%s\", \"block\": %s", dh_error_kind_name(error->kind),
              error->block.address ? "{" : "null");
    if (error->block.address) {
        dh_json_block_fields(text, &error->block);
        dh_put(text, "}");
    }
    dh_json_number(text, "offset", error->has_offset, error->offset);
    dh_put(text, ", \"stack\": ");
    dh_json_stack(text, error->stack);
    dh_printf(text, ", \"exact\": %s", error->exact ? "true" : "false");
    dh_json_string(text, "access", !dh_is_access(error->kind) ? NULL : error->is_read ? "read" : "write");
    dh_json_string(text, "function", error->function);
    dh_json_number(text, "thread", error->thread != 0, error->thread);
    dh_json_number(text, "freeing_thread", error->freeing_thread != 0, error->freeing_thread);
    dh_json_number(text, "signal", error->signal != 0, error->signal);
    dh_json_number(text, "count", true, (int64_t)error->count);
    struct dh_text message = {.arena = text->arena};
    dh_write_headline(&message, error);
    dh_json_string(text, "message", message.data);
    dh_put(text, "}");
}

static void write_amount(struct dh_text *text, const char *name, struct dh_amount amount)
{
    dh_printf(text, ", \"%s_blocks\": %" PRIu64 ", \"%s_bytes\": %" PRIu64, name, amount.blocks, name,
              amount.bytes);
}

static void write_cause(struct dh_text *text, const struct dh_leak_cause *cause)
{
    static const char *const kinds[] = {"overwritten", "holder-freed", "returned"};
    if (!cause || !cause->stack) {
        dh_put(text, ", \"dropped\": null");
        return;
    }
    dh_printf(text, ", \"dropped\": {\"how\": \"%s\", \"holder\": ", kinds[cause->how]);
    dh_printf(text, cause->holder_as_json ? "{%s}" : "null", cause->holder_as_json);
    dh_put(text, ", \"stack\": ");
    dh_json_stack(text, cause->stack);
    dh_put(text, "}");
}

void dh_json_groups(struct dh_text *text, const dh_block_groups *groups)
{
    dh_put(text, "[");
    DH_EACH(leak, groups) {
        dh_json_separate(text, leak, groups->items);
        dh_printf(text, "{\"kind\": \"%s\", \"blocks\": %" PRIu64 ", \"bytes\": %" PRIu64 ", \"numbers\": [",
                  dh_leak_kind_name(leak->kind), leak->blocks, leak->bytes);
        DH_EACH(number, &leak->numbers) {
            dh_json_separate(text, number, leak->numbers.items);
            dh_printf(text, "%" PRIu64, *number);
        }
        dh_put(text, "], \"allocated\": ");
        dh_json_stack(text, leak->first.allocated);
        dh_json_string(text, "object", leak->first.object);
        if (leak->kind == DH_LOST) {
            write_amount(text, "held", leak->indirect_total);
            dh_printf(text, ", \"cycle\": %s", leak->cycle_length ? "true" : "false");
            write_cause(text, leak->cause);
        }
        dh_put(text, "}");
    }
    dh_put(text, "]");
}

static void write_unchecked(struct dh_text *text, const struct dh_report *report)
{
    dh_put(text, ", \"unchecked\": [");
    DH_EACH(unchecked, &report->unchecked) {
        struct dh_text sentence = {.arena = text->arena};
        dh_write_unchecked(&sentence, unchecked);
        dh_json_separate(text, unchecked, report->unchecked.items);
        dh_put_json(text, sentence.data);
    }
    dh_put(text, "]");
}

void dh_json_report(struct dh_text *text, const struct dh_report *report)
{
    dh_json_begin(text, report->pid);
    if (report->has_errors) {
        dh_put(text, ", \"errors\": [");
        DH_EACH(error, &report->errors) {
            dh_json_separate(text, error, report->errors.items);
            write_error(text, error);
        }
        dh_put(text, "]");
    }
    if (!report->is_check) {
        dh_put(text, ", \"leaks\": ");
        dh_json_groups(text, &report->leaks);
    }
    if (report->peak) {
        dh_printf(text, ", \"peak\": {\"bytes\": %" PRIu64 ", \"top\": ", report->peak->bytes);
        dh_json_groups(text, &report->peak->top);
        dh_put(text, "}");
    }
    dh_json_number(text, "left_out", true, (int64_t)report->left_out);
    dh_printf(text, ", \"summary\": {\"leaks_checked\": %s", report->has_leaks ? "true" : "false");
    if (report->has_errors) {
        dh_json_number(text, "errors", true, (int64_t)dh_error_total(report));
        dh_json_number(text, "suppressed_errors", true, (int64_t)report->suppressed_errors);
    }
    if (!report->is_check) {
        write_amount(text, "lost", report->lost);
        write_amount(text, "reachable", report->reachable);
        write_amount(text, "suppressed", report->suppressed);
    }
    dh_json_number(text, "allocated_blocks", true, (int64_t)report->allocated_blocks);
    dh_json_number(text, "guarded_blocks", true, (int64_t)report->guarded_blocks);
    write_unchecked(text, report);
    dh_put(text, "}");
    dh_json_end(text);
}
