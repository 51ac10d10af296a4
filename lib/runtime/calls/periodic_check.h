/* The check of the whole heap that _crtDbgFlag can ask for on every Nth heap call. */
#ifndef DH_CALLS_PERIODIC_CHECK_H
#define DH_CALLS_PERIODIC_CHECK_H

#include "runtime/os/call.h"

void dh_count_heap_call(struct dh_call call);
void dh_restart_check_period(void);

#endif
