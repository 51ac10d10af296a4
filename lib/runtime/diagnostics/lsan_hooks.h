/* LeakSanitizer's hooks and root regions, by which a program controls its own leak checks. */
#ifndef DH_DIAGNOSTICS_LSAN_HOOKS_H
#define DH_DIAGNOSTICS_LSAN_HOOKS_H

#include "base/mappings.h"

/* Calls the program's __lsan_default_suppressions and __lsan_is_turned_off, if it has them. Returns whether
 * leaks are to be checked. The caller must not hold the lock. */
bool dh_lsan_leak_check_enabled(void);

/* A root region is memory that counts as a root although it is read-only, or inside a block. Either range may
 * be {0}, for none. */
void dh_replace_root_region(struct dh_addr_range removed, struct dh_addr_range added);

#endif
