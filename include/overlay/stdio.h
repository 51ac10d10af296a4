/* The system's <stdio.h>, and Microsoft's additions. */
#pragma GCC system_header
#include_next <stdio.h>

#if defined DBGHEAP_SECURE_CRT && !defined __ASSEMBLER__
#include "../crtdbg/secure.h"
#endif
