/* Where the invalid-parameter handlers are kept, for libdbgheap and for secure.h. */
#ifndef DBGHEAP_CRTDBG_INVALID_PARAMETER_H
#define DBGHEAP_CRTDBG_INVALID_PARAMETER_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Without _DEBUG, all its arguments are NULL or 0. */
typedef void (*_invalid_parameter_handler)(const wchar_t *condition, const wchar_t *function,
                                           const wchar_t *file, unsigned line, uintptr_t reserved);

#ifdef _DEBUG
/* The variable that holds this thread's handler, or the process's. */
_invalid_parameter_handler *__crt_handler(int of_thread);
/* Reports a failed assertion, and calls the handler. Returns 0 if there is none. */
int __crt_report_invalid_parameter(const char *condition, const char *function, const char *file, int line);
#else
/* Weak, so that all files share them with nothing to link. */
__attribute__((__weak__, __visibility__("default"))) _invalid_parameter_handler __crt_process_handler;
__attribute__((__weak__, __visibility__("default"))) __thread _invalid_parameter_handler __crt_thread_handler;

static __inline__ _invalid_parameter_handler *__crt_handler(int of_thread)
{
    return of_thread ? &__crt_thread_handler : &__crt_process_handler;
}
#endif

#ifdef __cplusplus
}
#endif

#endif
