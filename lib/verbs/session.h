/* One run of a verb: its arguments, its target and its output. */
#ifndef DH_VERBS_SESSION_H
#define DH_VERBS_SESSION_H

#include "inspect/suppressions.h"
#include "options/options.h"
#include "report/wording.h"
#include "verbs/verbs.h"

struct dh_session {
    struct dh_job job;
    const struct dh_host *host;
    const struct dh_verb *verb;
    const char *values[DH_SWITCH_COUNT]; /* NULL if not given */
    const char *operand;
    uint64_t limit;
    uint64_t since;
    uint64_t type;
    struct dh_range sizes;
    struct dh_suppressions suppressions;
    struct dh_source source;
    struct dh_heap *heap;
    struct dh_traces *traces;
    struct dh_advice advice;
    struct dh_text out;
    bool json;
    bool found_defect;
};

/* Fills in the session from the words after the verb, or fails the job. */
void dh_parse_arguments(struct dh_session *session, int count, const char *const *words);

/* The block that the operand names: by number, by address, or by a debugger's expression. */
struct dh_block dh_operand_block(struct dh_session *session);

/* Cuts *count down to the limit, and returns how many that leaves out. */
uint64_t dh_apply_limit(const struct dh_session *session, size_t *count);

/* Lets a paused process go on, and names the frames of all traces so far. Comes before any output. */
void dh_finish_reading(struct dh_session *session);

/* Says on the error stream that headers or links are damaged, if so. Returns how many are. */
uint64_t dh_warn_of_damage(struct dh_session *session);
void dh_warn(struct dh_session *session, const char *message);

/* The function and line that allocated a block, on one line. */
void dh_write_block_origin(struct dh_text *out, const struct dh_block_facts *block);

void dh_verb_leaks(struct dh_session *session);
void dh_verb_check(struct dh_session *session);
void dh_verb_top(struct dh_session *session);
void dh_verb_stats(struct dh_session *session);
void dh_verb_blocks(struct dh_session *session);
void dh_verb_block(struct dh_session *session);
void dh_verb_why(struct dh_session *session);
void dh_verb_refs(struct dh_session *session);
/* For the debugger scripts: what is at an address, what a fault means, and the constants that they need. */
void dh_verb_locate(struct dh_session *session);
void dh_verb_fault(struct dh_session *session);
void dh_write_constants(struct dh_text *text);

#endif
