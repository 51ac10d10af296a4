/* Blocks that code in the program's own modules makes, but that are not the programmer's: a locale and its
 * facets, the exception pool of a static C++ library, and what a test framework keeps. Windows does not count
 * the first two as leaks, and no one can mend the third. */
#ifndef DH_DIAGNOSTICS_CRT_RECLASSIFY_H
#define DH_DIAGNOSTICS_CRT_RECLASSIFY_H

/* Makes CRT blocks of those among the blocks that are new since the last call. */
void dh_crt_reclassify(void);

#endif
