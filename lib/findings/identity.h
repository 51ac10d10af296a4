/* What makes a finding the same one in another run, or in another build. It rests on the names of the user's
 * functions, since lines move, paths change, and the optimiser inlines and reorders the libraries' frames. */
#ifndef DH_FINDINGS_IDENTITY_H
#define DH_FINDINGS_IDENTITY_H

#include "inspect/stack_traces.h"

enum { DH_IDENTITY_FRAMES_MAX = 24 };

struct dh_identity {
    const struct dh_frame *site; /* the user's line; NULL for an empty stack */
    uint64_t key;                /* of the site's function and file, and of its nearest callers */
    /* These tell apart the sites in one function. */
    uint64_t position; /* the line, or else a hash of addresses */
    uint64_t source;   /* a hash of the line's text; 0 if unknown */
    uint64_t words;    /* the same without its numbers, which stays when a size is edited */
    /* The functions from the site outwards, each once, and a bit for each name. */
    struct dh_identity_frame {
        const struct dh_frame *frame;
        uint64_t name;
    } frames[DH_IDENTITY_FRAMES_MAX];
    size_t count;
    uint64_t name_bits;
};

/* It points into `trace`. The site of an allocation is the caller of any wrapper such as xmalloc. */
struct dh_identity dh_identify(const struct dh_stack_trace *trace, bool is_allocation);

/* Whether the two may be one stack, from which tail calls or missing debug information have removed frames.
 * If the site itself is gone, it takes more evidence: the text of the call, or else `has_same_size`. */
bool dh_may_be_same_stack(const struct dh_identity *one, const struct dh_identity *other, bool has_same_size);

#endif
