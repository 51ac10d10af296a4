#include "commands/session.h"

#include "inspect/check.h"
#include "readers/symbols.h"

uint64_t dh_apply_limit(const struct dh_session *session, size_t *count)
{
    uint64_t left_out = session->limit && *count > session->limit ? *count - session->limit : 0;
    *count -= left_out;
    return left_out;
}

struct dh_json dh_session_begin_json(struct dh_session *session)
{
    return dh_json_begin(&session->out, session->target.reader.pid);
}

void dh_finish_reading(struct dh_session *session)
{
    dh_target_resume(&session->target);
    dh_traces_resolve(session->traces);
}

void dh_warn(struct dh_session *session, const char *message)
{
    struct dh_text line = {.arena = &session->arena};
    dh_put(&line, "dbgheap: warning: ");
    dh_put_escaped(&line, message);
    dh_put(&line, "\n");
    session->frontend->write(DH_TO_WARNINGS, line.data, line.length);
}

uint64_t dh_warn_of_damage(struct dh_session *session)
{
    dh_damages damages = {0};
    dh_check_heap(session->heap, &damages);
    uint64_t count = 0;
    DH_EACH(damage, &damages) {
        bool hits_header =
            damage->kind == DH_DAMAGED_HEADER || damage->victims || damage->offset < -nNoMansLandSize;
        if (!hits_header || count++ || session->json)
            continue;
        struct dh_text message = {.arena = &session->arena};
        struct dh_error error = dh_describe_damage(session->heap, session->traces, damage);
        dh_write_headline(&message, &error);
        dh_put(&message, "; dbgheap check lists all damage");
        dh_warn(session, message.data);
    }
    return count;
}

static void warn_for_target(struct dh_target *target, const char *message)
{
    dh_warn((struct dh_session *)((char *)target - offsetof(struct dh_session, target)), message);
}

void dh_open_heap(struct dh_session *session, const char *core)
{
    const char *const *values = session->values;
    struct dh_target *target = &session->target;
    dh_target_close(target);
    *target = (struct dh_target){.arena = &session->arena,
                                 .exe = values[DH_OPT_EXE],
                                 .sysroot = values[DH_OPT_SYSROOT],
                                 .warn = warn_for_target};
    target->reader.symbolize = dh_symbolize;
    uint64_t pid = 0;
    if (session->hints.in_debugger && !core)
        dh_open_debugger(target, &session->frontend->debugger);
    else if (!values[DH_OPT_PID] == !core)
        dh_fail(&session->arena, "%s needs one heap to look at: give --pid PID or --core FILE",
                session->command->name);
    else if (core)
        dh_open_core(target, core);
    else if (dh_parse_number(values[DH_OPT_PID], &pid) && pid && pid <= INT32_MAX)
        dh_open_process(target, (int)pid);
    else
        dh_fail(&session->arena, "bad value '%.80s' for --pid: expected a process id", values[DH_OPT_PID]);
    session->heap = dh_heap_open(&session->arena, &target->reader);
    session->traces = dh_traces_create(&session->arena, &target->reader);
    session->inference = dh_type_inference_create(target, session->heap, session->traces, UINT64_MAX);
}

struct dh_block_info dh_describe_with_type(struct dh_session *session, const struct dh_block *block)
{
    struct dh_block_info info = dh_describe_block(session->heap, session->traces, block);
    info.object = dh_block_type_name(session->inference, block);
    return info;
}

void dh_infer_group_types(struct dh_session *session, const dh_block_groups *groups)
{
    struct dh_block block;
    dh_block_info_list info = dh_blocks_shown(&session->arena, groups);
    DH_EACH(shown, &info)
        if (dh_heap_find(session->heap, (*shown)->address, &block))
            (*shown)->object = dh_block_type_name(session->inference, &block);
}
