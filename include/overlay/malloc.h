/* The system's <malloc.h>, and Microsoft's additions. */
#pragma GCC system_header
#include_next <malloc.h>

#include "crtdbg_names.h"
