/* Stack traces. They are read by id from the runtime's stack depot, and then symbolized in batches. */
#ifndef DH_INSPECT_STACK_TRACES_H
#define DH_INSPECT_STACK_TRACES_H

#include "base/collections.h"
#include "format/layout.h"
#include "inspect/reader.h"

struct dh_module_view {
    struct dh_module module;
    const char *path;
};

/* One return address, less one so that it lies in the call. */
struct dh_location {
    const struct dh_module_view *module; /* NULL outside any module */
    uint64_t address;
};

/* Why a frame may have no line. */
enum dh_debug_info {
    DH_DEBUG_INFO_FOUND,
    DH_DEBUG_INFO_NONE,
    DH_DEBUG_INFO_ELSEWHERE,   /* the module has some, but not for this address */
    DH_DEBUG_INFO_UNDECODABLE, /* libdw cannot read it */
    DH_DEBUG_INFO_NO_FILE,     /* the module's file is gone, or is another build */
};

/* What is unknown is NULL or 0. An inlined call is a frame of its own, at the location of its caller. */
struct dh_frame {
    struct dh_location location;
    const char *function;
    const char *symbol; /* the mangled name */
    const char *file;
    const char *directory; /* what a relative `file` is relative to */
    int line;
    const char *real_module;  /* the module's path, with links resolved */
    const char *inlined_name; /* DWARF's plain name, if the call was inlined */
    /* These three are for text reports. The short forms are NULL if they would equal `function` and
     * `file`. */
    const char *short_function;
    const char *short_file;
    const char *source_text; /* the source line; only for the user frame and the allocation frame */
    enum dh_debug_info debug_info;
};

struct dh_stack_trace {
    DH_ARRAY(struct dh_location) locations;
    DH_ARRAY(struct dh_frame) frames; /* after dh_traces_resolve; they end at main */
    bool truncated;
    bool is_symbolized; /* the frames came from the modules' files */
};

/* A cache of traces. It stays valid while the process runs on, because the depot never changes an entry. */
struct dh_trace_cache {
    struct dh_arena *arena;
    struct dh_reader *reader;
    const struct dh_descriptor *descriptor;
    struct dh_map by_id;
    struct dh_map heads;
    struct dh_map modules;
    DH_ARRAY(struct dh_stack_trace *) unresolved;
};

struct dh_trace_cache *dh_traces_create(struct dh_arena *arena, struct dh_reader *reader);

/* Never NULL: the trace of id 0, or of a damaged id, is empty. */
struct dh_stack_trace *dh_trace_of(struct dh_trace_cache *traces, uint32_t id);

enum dh_origin dh_stack_origin(struct dh_trace_cache *traces, uint32_t id);

/* Symbolizes all traces that have been fetched so far. */
void dh_traces_resolve(struct dh_trace_cache *traces);

/* The module with an index from 1, or NULL. */
const struct dh_module_view *dh_module_of(struct dh_trace_cache *traces, uint64_t index);

bool dh_is_main(const struct dh_frame *frame);

/* The address less the module's load bias, as its ELF file has it. */
uint64_t dh_location_offset(struct dh_location location);

#endif
