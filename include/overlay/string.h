/* The system's <string.h>, and Microsoft's additions. */
#pragma GCC system_header
#include_next <string.h>

#include "crtdbg_names.h"
#if defined DBGHEAP_SECURE_CRT && !defined __ASSEMBLER__
#include "../crtdbg/secure.h"
#endif
