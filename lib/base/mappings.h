/* A process's memory map. */
#ifndef DH_BASE_MAPPINGS_H
#define DH_BASE_MAPPINGS_H

#include "base/arena.h"

/* The half-open range [start, end). */
struct dh_addr_range {
    uint64_t start;
    uint64_t end;
};

struct dh_mapping {
    uint64_t start;
    uint64_t end;
    uint64_t offset;
    bool readable;
    bool writable;
    bool shared;
    const char *path; /* "" if anonymous */
};

typedef DH_ARRAY(struct dh_mapping) dh_mappings;

/* The mapping that contains `address`, or NULL. The mappings must be sorted by address. */
const struct dh_mapping *dh_mapping_at(const dh_mappings *mappings, uint64_t address);

/* Whether the mapping's file has been deleted or replaced. */
bool dh_is_deleted(const struct dh_mapping *mapping);

/* Parses text in the format of /proc/PID/maps. The paths point into `text`, which is modified. */
void dh_parse_mappings(struct dh_arena *arena, char *text, dh_mappings *mappings);

/* Whether this is the first of several mappings of one file, which is how a program or library is loaded. */
bool dh_starts_module(const dh_mappings *mappings, const struct dh_mapping *mapping);

#endif
