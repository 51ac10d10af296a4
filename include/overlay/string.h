/* The system's <string.h>, and Microsoft's additions. */
#pragma GCC system_header
#include_next <string.h>

#include "crtdbg_names.h"
