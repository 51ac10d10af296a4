/* Records what uses the memory at its peak. A snapshot of live bytes by stack is taken whenever the heap has
 * grown a few percent since the last one, so the amortised cost per block is constant. For the HTML page's
 * chart, it also samples the largest stacks throughout the run. */
#ifndef DH_DIAGNOSTICS_PEAK_H
#define DH_DIAGNOSTICS_PEAK_H

#include "inspect/results.h"

/* Call this at the start of each heap call. */
void dh_note_heap_size(void);

/* Call this under dh_with_heap. */
const struct dh_peak *dh_finish_peak(struct dh_heap *heap);

#endif
