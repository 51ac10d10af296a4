/* A process's memory map. */
#ifndef DH_BASE_MAPPINGS_H
#define DH_BASE_MAPPINGS_H

#include "base/arena.h"

/* The addresses from `start` up to, but not with, `end`. */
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

/* The mapping that holds `address`, or NULL. They must be in rising order. */
const struct dh_mapping *dh_mapping_at(const dh_mappings *mappings, uint64_t address);

/* Parses text in the format of /proc/PID/maps. The paths stay in the text. */
void dh_parse_mappings(struct dh_arena *arena, char *text, dh_mappings *mappings);

/* Whether it is the start of a file that is mapped in parts, as a program or library is. */
bool dh_starts_module(const dh_mappings *mappings, const struct dh_mapping *mapping);

#endif
