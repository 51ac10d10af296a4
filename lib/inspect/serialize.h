/* How traces travel between the runtime and the process that names their frames, `dbgheap symbolize`, and
 * errors from one image of a process to the next. Both sides are of one release, so the format is private:
 * numbers as they lie in memory, strings with a length. */
#ifndef DH_INSPECT_SERIALIZE_H
#define DH_INSPECT_SERIALIZE_H

#include "inspect/results.h"

struct dh_message {
    struct dh_arena *arena;
    DH_ARRAY(char) bytes;
    size_t read_at;
};

typedef DH_ARRAY(struct dh_stack_trace *) dh_trace_list;

void dh_message_put_locations(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count);
dh_trace_list dh_message_take_locations(struct dh_message *message);

void dh_message_put_frames(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count);
/* An answer that is cut short leaves the remaining traces without frames. The strings stay in the wire. */
void dh_message_take_frames(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count);

void dh_message_put_number(struct dh_message *message, uint64_t number);
uint64_t dh_message_take_number(struct dh_message *message);

/* With its traces, which must be resolved. */
void dh_message_put_error(struct dh_message *message, struct dh_error error);
/* False at the end of the input. */
bool dh_message_take_error(struct dh_message *message, struct dh_error *error);

/* A string may be NULL. */
void dh_message_put_string(struct dh_message *message, const char *text);
const char *dh_message_take_string(struct dh_message *message);

/* A question about a process is a thread's id, the descriptor's address, one of these, and addresses. The
 * answer is strings: a type for each block, or the words and the JSON for a place. The process's memory is
 * open as the descriptor DH_HELPER_MEMORY_FD. */
enum dh_helper_query { DH_QUERY_TYPES, DH_QUERY_LOCATION };
enum { DH_HELPER_MEMORY_FD = 2 };

#endif
