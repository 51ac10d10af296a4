/* Whether the process is being debugged. */
#ifndef DH_OS_TRACER_H
#define DH_OS_TRACER_H

#include <stdbool.h>

bool dh_debugger_is_attached(void);

#endif
