/* Decodes text files, whichever encoding and line endings an editor saved them with. */
#ifndef DH_BASE_ENCODING_H
#define DH_BASE_ENCODING_H

#include "base/arena.h"

/* Converts UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, to NUL-terminated UTF-8. Line endings
 * become '\n', and other white space becomes ' '. A NUL in the file is kept, so use *length rather than
 * strlen. */
char *dh_normalize_text(struct dh_arena *arena, const uint8_t *bytes, size_t size, size_t *length);

#endif
