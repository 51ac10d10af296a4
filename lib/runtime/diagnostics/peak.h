/* What holds the memory at its high-water mark. The heap is added up by stack whenever it has grown a few
 * percent past the last such tally, which costs a constant per block in all. */
#ifndef DH_DIAGNOSTICS_PEAK_H
#define DH_DIAGNOSTICS_PEAK_H

#include "inspect/results.h"

/* At the start of each heap call, which finds the heap as the previous one left it. */
void dh_note_heap_size(void);

/* From inside an inspection. */
const struct dh_peak *dh_finish_peak(struct dh_heap *heap);

#endif
