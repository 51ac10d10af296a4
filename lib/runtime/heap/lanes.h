/* Puts threads in lanes, for the option `parallel`. The caller holds the one lock. */
#ifndef DH_HEAP_LANES_H
#define DH_HEAP_LANES_H

/* Sets dh_tls.lane, unless memory has run out. Beyond DH_MAX_THREAD_HEAPS, threads share. */
void dh_attach_thread_heap(void);

#endif
