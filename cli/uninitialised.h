/* `dbgheap blame --uninitialised`. */
#include "launch.h"

/* Returns the exit status. */
int dh_blame_uninitialised(struct dh_launch *launch);
