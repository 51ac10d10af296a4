#include "verbs/session.h"

#include "inspect/check.h"

uint64_t dh_apply_limit(const struct dh_session *session, size_t *count)
{
    uint64_t left_out = session->limit && *count > session->limit ? *count - session->limit : 0;
    *count -= left_out;
    return left_out;
}

void dh_finish_reading(struct dh_session *session)
{
    dh_source_resume(&session->source);
    dh_traces_resolve(session->traces);
}

void dh_warn(struct dh_session *session, const char *message)
{
    struct dh_text line = {.arena = &session->arena};
    dh_put(&line, "dbgheap: warning: ");
    dh_put_visible(&line, message);
    dh_put(&line, "\n");
    session->host->write(DH_TO_WARNINGS, line.data, line.length);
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
