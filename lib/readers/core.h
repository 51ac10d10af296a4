/* Cores from the kernel or from gcore. What they leave out of a mapped file is read from that file. */
#ifndef DH_READERS_CORE_H
#define DH_READERS_CORE_H

#include "readers/target.h"

void dh_open_core(struct dh_target *target, const char *path);

#endif
