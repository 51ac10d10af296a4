/* Serialization for the runtime's requests to its helper processes, `dbgheap symbolize` and `dbgheap
 * describe`, and for errors that are kept across exec. Both sides are of the same release, so the format is
 * private: numbers are raw, and strings have a length prefix. */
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
/* If the message is truncated, the remaining traces get no frames. The frames' strings point into the
 * message. */
void dh_message_take_frames(struct dh_message *message, struct dh_stack_trace *const *traces, size_t count);

void dh_message_put_number(struct dh_message *message, uint64_t number);
uint64_t dh_message_take_number(struct dh_message *message);

/* Includes the error's traces, which must be resolved. */
void dh_message_put_error(struct dh_message *message, struct dh_error error);
/* False at the end of the input. */
bool dh_message_take_error(struct dh_message *message, struct dh_error *error);

/* A string may be NULL. */
void dh_message_put_string(struct dh_message *message, const char *text);
const char *dh_message_take_string(struct dh_message *message);

/* A request to `dbgheap describe` is a thread id, the address of the heap descriptor, one of these queries,
 * and a list of addresses. The reply is a type name for each block, or the text and the JSON that describe a
 * pointer's location. The helper reads the process's memory from DH_HELPER_MEMORY_FD. */
enum dh_helper_query { DH_QUERY_TYPES, DH_QUERY_LOCATION };
enum { DH_HELPER_MEMORY_FD = 2 };

#endif
