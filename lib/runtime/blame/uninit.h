/* For `blame --uninitialised`: gives new bytes another fill, and follows a suspect byte and its copies to
 * their reads. */
#ifndef DH_BLAME_UNINIT_H
#define DH_BLAME_UNINIT_H

#include "runtime/blame/events.h"

/* NULL if the plan asks for neither. */
const struct dh_follower *dh_uninit_init(const struct dh_plan *plan);

/* The kernel is about to make this read. */
void dh_uninit_on_output(struct dh_memory_access access, struct dh_call call);

#endif
