/* Text files as editors save them. */
#ifndef DH_BASE_ENCODING_H
#define DH_BASE_ENCODING_H

#include "base/arena.h"

/* Converts UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, to terminated UTF-8 whose lines end in
 * '\n' and whose only blank is the space. A NUL in the file stays one, so *length is what counts. */
char *dh_normalize_text(struct dh_arena *arena, const uint8_t *bytes, size_t size, size_t *length);

#endif
