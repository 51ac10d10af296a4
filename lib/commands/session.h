/* One run of a command: its arguments, the heap that it inspects, and its output. */
#ifndef DH_COMMANDS_SESSION_H
#define DH_COMMANDS_SESSION_H

#include "commands/frontend.h"
#include "commands/options.h"
#include "inspect/suppressions.h"
#include "options/values.h"
#include "output/error_text.h"
#include "output/json.h"
#include "readers/type_inference.h"

struct dh_session {
    struct dh_arena arena;
    const struct dh_frontend *frontend;
    const struct dh_command *command;
    const char *values[DH_OPT_COUNT]; /* NULL if not given */
    const char *operand;              /* the positional arguments, joined by spaces */
    DH_ARRAY(const char *) operands;
    uint64_t limit;
    uint64_t since;
    uint64_t type;
    struct dh_range sizes;
    struct dh_suppressions suppressions;
    DH_ARRAY(const char *)
    inputs; /* the files that options name, which no output may replace; ends with NULL */
    struct dh_target target;
    struct dh_heap *heap;
    struct dh_trace_cache *traces;
    struct dh_type_inference *inference;
    struct dh_hints hints;
    struct dh_text out;
    bool json;
    bool operand_is_address;
    bool found_defect;
    bool no_such_block; /* the command failed because its operand names no block */
};

/* Opens the heap in `core`, or if that is NULL the heap of the debugger's target or of --pid. Closes the
 * previous one. */
void dh_open_heap(struct dh_session *session, const char *core);

/* These two add type names, and need the process to be still paused. */
struct dh_block_info dh_describe_with_type(struct dh_session *session, const struct dh_block *block);
void dh_infer_group_types(struct dh_session *session, const dh_block_groups *groups);

/* Opens the top-level object of the command's JSON output. */
struct dh_json dh_session_begin_json(struct dh_session *session);

/* Cuts *count down to the limit, and returns how many that leaves out. */
uint64_t dh_apply_limit(const struct dh_session *session, size_t *count);

/* Resumes a paused process, and symbolizes all traces so far. Call it before writing any output. */
void dh_finish_reading(struct dh_session *session);

/* Warns if block headers or list links are damaged. Returns how many are. */
uint64_t dh_warn_of_damage(struct dh_session *session);
void dh_warn(struct dh_session *session, const char *message);

#endif
