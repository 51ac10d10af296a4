/* Which memory is executable, and whether its code can change without a system call. The caller holds the
 * translator's lock. */
#ifndef DH_TRANSLATOR_CODE_MAP_H
#define DH_TRANSLATOR_CODE_MAP_H

#include "base/basics.h"
#include "base/mappings.h"

struct dh_code_range {
    uint64_t start;
    uint64_t end;
    uint32_t first_block; /* no block with a lower index was translated from here */
    bool is_mutable;      /* anything but a private, read-only mapping of a file */
};

/* The range that contains `address`, or NULL. */
const struct dh_code_range *dh_code_range_at(uint64_t address);
bool dh_code_map_overlaps(struct dh_addr_range range);
/* Adds what /proc knows and the map does not. False if /proc cannot be read. */
bool dh_code_map_refresh(void);
/* Forgets a range, and discards what was translated from any mapping that it touches. */
void dh_code_map_remove(struct dh_addr_range range);
void dh_code_map_add(struct dh_addr_range range, bool is_mutable);

#endif
