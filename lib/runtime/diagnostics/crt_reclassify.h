/* Some blocks are allocated in the program's own modules, but not by its programmer: a locale and its facets,
 * the exception pool of a static C++ library, and a test framework's state. Windows does not count the first
 * two as leaks, and the programmer cannot fix the third. */
#ifndef DH_DIAGNOSTICS_CRT_RECLASSIFY_H
#define DH_DIAGNOSTICS_CRT_RECLASSIFY_H

/* Changes such blocks to CRT blocks. It looks only at blocks allocated since the last call. */
void dh_crt_reclassify(void);

#endif
