/* Descriptors. */
#ifndef DH_OS_FILES_H
#define DH_OS_FILES_H

#include <stdbool.h>
#include <stddef.h>

/* Writes all of it, or as much as the descriptor takes. */
bool dh_write_all(int fd, const char *data, size_t length);

#endif
