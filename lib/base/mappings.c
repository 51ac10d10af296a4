#include "base/mappings.h"

#include <stdlib.h>
#include <string.h>

static char *skip_field(char *at)
{
    at += strspn(at, " ");
    return at + strcspn(at, " ");
}

/* "START-END PERMISSIONS OFFSET DEVICE INODE PATH" */
static struct dh_mapping parse_mapping(char *line)
{
    struct dh_mapping mapping = {.start = strtoull(line, &line, 16)};
    mapping.end = strtoull(line + 1, &line, 16);
    mapping.readable = line[1] == 'r';
    mapping.writable = line[2] == 'w';
    mapping.shared = line[4] == 's';
    mapping.offset = strtoull(line + 5, &line, 16);
    line = skip_field(skip_field(line));
    mapping.path = line + strspn(line, " ");
    return mapping;
}

void dh_parse_mappings(struct dh_arena *arena, char *text, dh_mappings *mappings)
{
    for (char *end; (end = strchr(text, '\n')); text = end + 1) {
        *end = '\0';
        DH_PUSH(arena, mappings) = parse_mapping(text);
    }
}

const struct dh_mapping *dh_mapping_at(const dh_mappings *mappings, uint64_t address)
{
    const struct dh_mapping *mapping = mappings->items;
    for (size_t count = mappings->count; count > 1; count -= count / 2)
        mapping += mapping[count / 2].start <= address ? count / 2 : 0;
    return mappings->count && address >= mapping->start && address < mapping->end ? mapping : NULL;
}

bool dh_starts_module(const dh_mappings *mappings, const struct dh_mapping *mapping)
{
    return *mapping->path == '/' && !mapping->offset && !mapping->shared &&
           mapping + 1 < mappings->items + mappings->count && strcmp(mapping[1].path, mapping->path) == 0 &&
           (mapping == mappings->items || strcmp(mapping[-1].path, mapping->path) != 0);
}

bool dh_is_deleted(const struct dh_mapping *mapping)
{
    const char *last_word = strrchr(mapping->path, ' ');
    return last_word && strcmp(last_word, " (deleted)") == 0;
}
