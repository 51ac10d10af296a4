#include "inspect/reader.h"

#include "base/basics.h"

#include <limits.h>

size_t dh_read_around_holes(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    size_t missing = 0;
    for (size_t done = 0; done < length;) {
        size_t got = reader->read(reader, address + done, (char *)buffer + done, length - done);
        if (!got) {
            got = dh_min(length - done, DH_PAGE - (address + done) % DH_PAGE);
            memset((char *)buffer + done, 0, got);
            missing += got;
        }
        done += got;
    }
    return missing;
}

const char *dh_read_string(struct dh_reader *reader, struct dh_arena *arena, uint64_t address)
{
    char piece[256];
    for (size_t length = 0; address && length < PATH_MAX;) {
        size_t wanted = dh_min(sizeof piece, DH_PAGE - (address + length) % DH_PAGE);
        size_t got = reader->read(reader, address + length, piece, wanted);
        if (!got)
            return NULL;
        size_t used = strnlen(piece, got);
        length += used;
        if (used < got) {
            char *text = dh_alloc(arena, length + 1, 1);
            return dh_read(reader, address, text, length) ? text : NULL;
        }
    }
    return NULL;
}
