/* `growth`: the difference between two snapshots of a heap, by allocation stack. */
#include "base/procfs.h"
#include "base/strings.h"
#include "commands/arguments.h"
#include "commands/handlers.h"
#include "inspect/groups.h"
#include "output/stack_text.h"
#include "readers/top_json_reader.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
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

static dh_block_groups read_file(struct dh_session *session, const char *path)
{
    char magic[SELFMAG] = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool is_core = fd >= 0 && pread(fd, magic, sizeof magic, 0) > 0 && memcmp(magic, ELFMAG, SELFMAG) == 0;
    const char *text =
        fd < 0 || is_core ? NULL : dh_read_to_end(&session->arena, fd, DH_SAVED_TOP_MAX, &(size_t){0});
    int error = errno;
    if (fd >= 0)
        close(fd);
    if (!text && !is_core)
        dh_fail(&session->arena, "cannot read %.200s: %s", path,
                error == EFBIG ? "the limit is 1 GiB" : strerror(error));
    return is_core ? take_snapshot(session, path)
                   : dh_parse_saved_top(&session->arena, path,
                                        text + (dh_starts_with(text, "\xEF\xBB\xBF") ? 3 : 0));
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
        add(arena, changes,
            dh_parse_saved_top(arena, "the mark",
                               dh_debugger_query(arena, &session->frontend->debugger, "marked-heap", "")),
            -1);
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
