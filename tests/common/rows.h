/* A case that is a table of calls, of which its first argument picks one by its line. */
#ifndef ROWS_H
#define ROWS_H

#include "cases.h"

static volatile long sink;

/* A row has the function, what it does wrong, and the call. */
#define ROW(function, access, call) number_argument(0) == __LINE__ ? (void)(sink = (long)(call)):

#endif
