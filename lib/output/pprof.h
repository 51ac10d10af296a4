/* Live bytes by stack as a pprof profile: the protocol buffer of pprof's profile.proto, in a gzip file. */
#ifndef DH_OUTPUT_PPROF_H
#define DH_OUTPUT_PPROF_H

#include "base/text.h"
#include "inspect/results.h"

/* The result is binary. The traces must be resolved. */
void dh_pprof_profile(struct dh_text *text, const dh_block_groups *groups);

#endif
