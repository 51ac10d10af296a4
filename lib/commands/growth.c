/* `growth`: the difference between two snapshots of a heap, by allocation stack. */
#include "base/strings.h"
#include "commands/arguments.h"
#include "commands/handlers.h"
#include "inspect/groups.h"
#include "output/stack_text.h"
#include "readers/json_reader.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { INTERVAL_MAX = 7 * 24 * 3600 };

struct change {
    int64_t blocks;
    int64_t bytes;
    const struct dh_stack_trace *allocated;
};

struct changes {
    DH_ARRAY(struct change) list;
    struct dh_map indexes; /* into the list, plus one */
};

static dh_block_groups take_snapshot(struct dh_session *session, const char *core)
{
    dh_open_heap(session, core);
    dh_block_groups groups = dh_group_live_blocks(session->heap, session->traces, 0);
    dh_finish_reading(session);
    return groups;
}

/* The groups get only their totals and frames. */
static void read_saved_top(struct dh_document *document, void *context)
{
    dh_block_groups *groups = context;
    json_t *top = dh_optional_field(document, document->root, "top", JSON_ARRAY);
    const char *flaw = !top            ? "is the output of another command"
                       : groups->count ? "is a second snapshot"
                       : dh_required_count(document, document->root, "left_out") ? "was cut by --limit"
                       : json_object_get(json_array_get(top, 0), "name")
                           ? "has no stacks, as it was made with --by"
                           : NULL;
    if (flaw)
        dh_document_fail(document, "this %s; give a core, or all the output of dbgheap top --json", flaw);
    for (size_t i = 0; i < json_array_size(top); i++) {
        json_t *group = json_array_get(top, i);
        DH_PUSH(document->arena, groups) =
            (struct dh_block_group){DH_LIVE_BYTES, dh_required_count(document, group, "blocks"),
                                    dh_required_count(document, group, "bytes"),
                                    .first.allocated = dh_read_stack(document, group, "allocated", true)};
    }
}

static dh_block_groups read_file(struct dh_session *session, const char *path)
{
    char magic[SELFMAG] = {0};
    struct stat status;
    int fd = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    bool is_core = fd >= 0 && read(fd, magic, sizeof magic) > 0 && memcmp(magic, ELFMAG, SELFMAG) == 0;
    if (fd >= 0)
        close(fd);
    if (is_core)
        return take_snapshot(session, path);
    dh_block_groups groups = {0};
    dh_read_json_file(&session->arena, path, read_saved_top, &groups);
    return groups;
}

static dh_block_groups read_mark(struct dh_session *session)
{
    dh_block_groups groups = {0};
    const char *text = dh_debugger_query(&session->arena, &session->frontend->debugger, "marked-heap", "");
    dh_read_json_text(&session->arena, "the mark", text, strlen(text), read_saved_top, &groups);
    return groups;
}

/* A hash of the stack that is the same in every run of one binary, wherever it is installed or loaded. */
static uint64_t key_of(const struct dh_stack_trace *trace)
{
    uint64_t hash = 0;
    const struct dh_location *previous = NULL;
    DH_EACH(frame, &trace->frames) {
        if (frame->location.module && (!previous || previous->address != frame->location.address))
            hash = dh_hash_word(dh_hash_string(hash, dh_base_name(frame->location.module->path)),
                                dh_location_offset(frame->location));
        previous = &frame->location;
    }
    return hash >> 1;
}

static void add(struct dh_arena *arena, struct changes *changes, dh_block_groups groups, int sign)
{
    DH_EACH(group, &groups) {
        void **location = dh_map_at(arena, &changes->indexes, key_of(group->first.allocated));
        if (!*location) {
            DH_PUSH(arena, &changes->list) = (struct change){0};
            *location = (void *)changes->list.count;
        }
        struct change *change = &changes->list.items[(size_t)*location - 1];
        *change = (struct change){change->blocks + sign * (int64_t)group->blocks,
                                  change->bytes + sign * (int64_t)group->bytes, group->first.allocated};
    }
}

static struct timespec interval_of(struct dh_session *session)
{
    char *end = NULL;
    double seconds = strtod(session->values[DH_OPT_INTERVAL], &end);
    dh_require(session, DH_OPT_INTERVAL, !*end && seconds > 0 && seconds <= INTERVAL_MAX,
               "seconds, up to a week");
    return (struct timespec){(time_t)seconds, (long)((seconds - (double)(time_t)seconds) * 1e9)};
}

static void compare(struct dh_session *session, struct changes *changes)
{
    struct dh_arena *arena = &session->arena;
    const char *const *values = session->values;
    if (session->operands.count == 2 && !values[DH_OPT_PID] && !values[DH_OPT_CORE] &&
        !values[DH_OPT_INTERVAL]) {
        add(arena, changes, read_file(session, session->operands.items[0]), -1);
        add(arena, changes, read_file(session, session->operands.items[1]), 1);
        return;
    }
    bool has_interval = values[DH_OPT_PID] && values[DH_OPT_INTERVAL] && !values[DH_OPT_CORE];
    if (session->operands.count ||
        (session->hints.in_debugger ? values[DH_OPT_INTERVAL] != NULL : !has_interval))
        dh_fail(arena, "growth needs two looks at a heap: %s, or two files, OLD and NEW",
                session->hints.in_debugger ? "dbgheap mark earlier on" : "give --pid PID --interval SECONDS");
    if (has_interval) {
        struct timespec left = interval_of(session);
        add(arena, changes, take_snapshot(session, NULL), -1);
        while (nanosleep(&left, &left) != 0 && errno == EINTR)
            continue;
    } else {
        add(arena, changes, read_mark(session), -1);
    }
    add(arena, changes, take_snapshot(session, NULL), 1);
}

static uint64_t by_gain(const void *change)
{
    return (uint64_t)INT64_MAX - (uint64_t)((const struct change *)change)->bytes;
}

static void write_as_text(struct dh_text *out, const struct changes *changes, uint64_t left_out,
                          struct change net)
{
    DH_EACH(change, &changes->list) {
        dh_begin_headline(out, change->bytes > 0 ? DH_COLOR_ERROR : DH_COLOR_GOOD);
        dh_printf(out, "%+" PRId64 " bytes, %+" PRId64 " blocks", change->bytes, change->blocks);
        dh_end_headline(out);
        dh_write_block_history(
            out, &(struct dh_block_info){.allocated = (struct dh_stack_trace *)change->allocated}, 0);
    }
    dh_write_left_out(out, left_out);
    dh_printf(out, "dbgheap: %+" PRId64 " bytes and %+" PRId64 " blocks in all\n", net.bytes, net.blocks);
}

static void write_as_json(struct dh_json json, const struct changes *changes, uint64_t left_out,
                          struct change net)
{
    dh_json_array(&json, "growth");
    DH_EACH(change, &changes->list) {
        dh_json_object(&json, NULL);
        dh_json_signed(&json, "blocks", true, change->blocks);
        dh_json_signed(&json, "bytes", true, change->bytes);
        dh_json_stack(&json, "allocated", change->allocated);
        dh_json_close(&json);
    }
    dh_json_close(&json);
    dh_json_number(&json, "left_out", left_out);
    dh_json_signed(&json, "net_blocks", true, net.blocks);
    dh_json_signed(&json, "net_bytes", true, net.bytes);
    dh_json_finish(&json);
}

void dh_command_growth(struct dh_session *session)
{
    struct changes changes = {0};
    struct change net = {0};
    size_t count = 0;
    compare(session, &changes);
    DH_SORT(&session->arena, &changes.list, by_gain);
    DH_EACH(change, &changes.list) {
        net = (struct change){net.blocks + change->blocks, net.bytes + change->bytes, NULL};
        if (change->blocks || change->bytes)
            changes.list.items[count++] = *change;
    }
    changes.list.count = count;
    uint64_t left_out = dh_apply_limit(session, &changes.list.count);
    if (session->json)
        write_as_json(dh_session_begin_json(session), &changes, left_out, net);
    else
        write_as_text(&session->out, &changes, left_out, net);
}
