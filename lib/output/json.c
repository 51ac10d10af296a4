#include "output/json.h"

#include "output/error_text.h"

#include <stdio.h>

struct dh_json dh_json_begin(struct dh_text *text, int pid)
{
    struct dh_json json = {.text = text};
    dh_json_object(&json, NULL);
    dh_json_number(&json, "schema", 1);
    dh_json_signed(&json, "pid", pid != 0, pid);
    return json;
}

void dh_json_stack(struct dh_json *json, const char *key, const struct dh_stack_trace *trace)
{
    if (!trace) {
        dh_json_raw(json, key, NULL);
        return;
    }
    dh_json_array(json, key);
    DH_EACH(frame, &trace->frames) {
        dh_json_object(json, NULL);
        dh_json_string(json, "function", frame->function);
        dh_json_string(json, "file", frame->file);
        dh_json_signed(json, "line", frame->file != NULL, frame->line);
        dh_json_string(json, "directory", frame->directory);
        dh_json_string(json, "module", frame->location.module ? frame->location.module->path : NULL);
        dh_json_hex(json, "offset", dh_location_offset(frame->location));
        if (frame->source_text)
            dh_json_string(json, "source", frame->source_text);
        dh_json_close(json);
    }
    dh_json_close(json);
}

void dh_json_command(struct dh_json *json, const char *key, char *const *arguments)
{
    dh_json_array(json, key);
    for (; *arguments; arguments++)
        dh_json_string(json, NULL, *arguments);
    dh_json_close(json);
}

void dh_json_open_block(struct dh_json *json, const char *key, const struct dh_block_info *block)
{
    dh_json_object(json, key);
    dh_json_number(json, "number", block->meta.number);
    dh_json_hex(json, "address", block->address);
    dh_json_number(json, "size", block->size);
    dh_json_string(json, "type", dh_type_name(dh_is_freed(block->meta) ? DH_TYPE_FREE : block->meta.type));
    dh_json_string(json, "object", block->object);
    dh_json_signed(json, "subtype", true, block->subtype);
    dh_json_string(json, "file", block->file);
    dh_json_signed(json, "line", block->has_location, block->line);
    dh_json_stack(json, "allocated", block->allocated);
    dh_json_stack(json, "freed", block->freed);
}

void dh_json_amount(struct dh_json *json, const char *prefix, struct dh_amount amount)
{
    char key[32];
    snprintf(key, sizeof key, "%sblocks", prefix);
    dh_json_number(json, key, amount.blocks);
    snprintf(key, sizeof key, "%sbytes", prefix);
    dh_json_number(json, key, amount.bytes);
}

static void write_error(struct dh_json *json, const struct dh_error *error)
{
    dh_json_object(json, NULL);
    dh_json_string(json, "kind", dh_error_kind_name(error->kind));
    if (error->block.address) {
        dh_json_open_block(json, "block", &error->block);
        dh_json_close(json);
    } else {
        dh_json_raw(json, "block", NULL);
    }
    dh_json_signed(json, "offset", error->has_offset, error->offset);
    dh_json_stack(json, "stack", error->stack);
    dh_json_bool(json, "exact", error->exact);
    dh_json_string(json, "access", !dh_is_access(error->kind) ? NULL : error->is_read ? "read" : "write");
    dh_json_signed(json, "access_size", error->width != 0, error->width);
    dh_json_string(json, "function", error->function);
    dh_json_signed(json, "thread", error->thread != 0, error->thread);
    dh_json_signed(json, "freeing_thread", error->freeing_thread != 0, error->freeing_thread);
    dh_json_signed(json, "signal", error->signal != 0, error->signal);
    dh_json_bool(json, "address_reused", error->was_reused);
    dh_json_number(json, "count", error->count);
    struct dh_text message = {.arena = json->text->arena};
    dh_write_headline(&message, error);
    dh_json_string(json, "message", message.data);
    dh_json_close(json);
}

static void write_cause(struct dh_json *json, const struct dh_leak_cause *cause)
{
    static const char *const kinds[] = {
        [DH_OVERWRITTEN] = "overwritten",   [DH_REMOVED] = "overwritten", [DH_HOLDER_FREED] = "holder-freed",
        [DH_THREAD_ENDED] = "holder-freed", [DH_RETURNED] = "returned",   [DH_LEFT_INLINED] = "returned",
        [DH_UNWOUND] = "returned"};
    dh_json_stack(json, "last_used", cause ? cause->last_used : NULL);
    if (!cause || !cause->stack) {
        dh_json_raw(json, "dropped", NULL);
        return;
    }
    dh_json_object(json, "dropped");
    dh_json_string(json, "how", kinds[cause->how]);
    dh_json_raw(json, "holder", cause->holder_as_json);
    dh_json_stack(json, "stack", cause->stack);
    dh_json_close(json);
}

void dh_json_groups(struct dh_json *json, const char *key, const dh_block_groups *groups)
{
    dh_json_array(json, key);
    DH_EACH(group, groups) {
        dh_json_object(json, NULL);
        dh_json_string(json, "kind", dh_leak_kind_name(group->kind));
        dh_json_amount(json, "", (struct dh_amount){group->blocks, group->bytes});
        dh_json_array(json, "numbers");
        DH_EACH(number, &group->numbers)
            dh_json_number(json, NULL, *number);
        dh_json_close(json);
        dh_json_stack(json, "allocated", group->first.allocated);
        dh_json_string(json, "object", group->first.object);
        if (group->kind == DH_LOST) {
            dh_json_amount(json, "held_", group->indirect_total);
            dh_json_bool(json, "cycle", group->cycle_length);
            write_cause(json, group->cause);
        }
        dh_json_close(json);
    }
    dh_json_close(json);
}

void dh_json_suppressions(struct dh_json *json, const dh_suppression_uses *uses)
{
    if (!uses->count)
        return;
    dh_json_array(json, "suppressions");
    DH_EACH(use, uses) {
        dh_json_object(json, NULL);
        dh_json_string(json, "name", use->name);
        dh_json_string(json, "file", use->file);
        dh_json_number(json, "line", use->line);
        dh_json_bool(json, "used", use->is_used);
        dh_json_close(json);
    }
    dh_json_close(json);
}

static void write_summary(struct dh_json *json, const struct dh_report *report)
{
    dh_json_object(json, "summary");
    dh_json_bool(json, "leaks_checked", report->has_leaks);
    if (report->has_errors) {
        dh_json_number(json, "errors", dh_error_total(report));
        dh_json_number(json, "suppressed_errors", report->suppressed_errors);
    }
    if (!report->is_check) {
        dh_json_amount(json, "lost_", report->lost);
        dh_json_amount(json, "reachable_", report->reachable);
        dh_json_amount(json, "suppressed_", report->suppressed);
        dh_json_bool(json, "reachable_is_defect", report->reachable_is_defect);
    }
    dh_json_number(json, "allocated_blocks", report->allocated_blocks);
    dh_json_number(json, "guarded_blocks", report->guarded_blocks);
    dh_json_bool(json, "all_accesses_checked", report->all_accesses_checked);
    dh_json_array(json, "unchecked");
    DH_EACH(unchecked, &report->unchecked) {
        struct dh_text sentence = {.arena = json->text->arena};
        dh_write_unchecked(&sentence, unchecked);
        dh_json_string(json, NULL, sentence.data);
    }
    dh_json_close(json);
    dh_json_close(json);
}

void dh_json_report(struct dh_text *text, const struct dh_report *report)
{
    struct dh_json json = dh_json_begin(text, report->pid);
    if (report->command)
        dh_json_command(&json, "command", report->command);
    if (report->has_errors) {
        dh_json_array(&json, "errors");
        DH_EACH(error, &report->errors)
            write_error(&json, error);
        dh_json_close(&json);
    }
    if (!report->is_check)
        dh_json_groups(&json, "leaks", &report->leaks);
    if (report->peak) {
        dh_json_object(&json, "peak");
        dh_json_number(&json, "bytes", report->peak->bytes);
        dh_json_groups(&json, "top", &report->peak->top);
        dh_json_close(&json);
    }
    dh_json_suppressions(&json, &report->suppressions);
    dh_json_number(&json, "left_out", report->left_out);
    write_summary(&json, report);
    dh_json_finish(&json);
}
