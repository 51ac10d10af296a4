/* The descriptors that the runtime holds on to, since it may not be able to open them again: programs close
 * stderr, drop privileges and change their root. They have high numbers, and api/ makes them look closed to
 * the program. */
#ifndef DH_OS_KEPT_FILES_H
#define DH_OS_KEPT_FILES_H

#include <stdbool.h>

enum dh_kept { DH_KEPT_STDERR, DH_KEPT_LOG, DH_KEPT_JSON, DH_KEPT_XML, DH_KEPT_HTML, DH_KEPT_COUNT };

/* Keeps a copy of `file`, in place of any earlier one; -1 keeps none. */
void dh_keep_file(enum dh_kept which, int file);

/* -1 if there is none, or the program has closed it by a system call of its own. */
int dh_kept_file(enum dh_kept which);

/* The lowest of ours from `first` to `last` that the program must not close, or -1. */
int dh_lowest_kept_file(unsigned first, unsigned last);
bool dh_is_kept_file(int file);

/* Moves ours away, if it has the number that the program is about to take. */
void dh_vacate_descriptor(int file);

/* The number above all of them, under which one image of this process hands things to the next. */
int dh_handover_descriptor(void);

#endif
