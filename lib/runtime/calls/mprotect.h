/* The program's own calls to mprotect and madvise. */
#ifndef DH_CALLS_MPROTECT_H
#define DH_CALLS_MPROTECT_H

#include <stddef.h>

typedef int (*dh_protector)(void *start, size_t length, int protection, int key);

/* Passes the request on to `protect`, except that pages with headers or guard bytes stay writable. */
int dh_protect_for_program(void *start, size_t length, int protection, int key, dh_protector protect);

/* After advice that was taken. */
void dh_on_madvise(void *start, size_t length, int advice);

#endif
