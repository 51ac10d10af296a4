/* The symbols that the program's file has but does not export. */
#ifndef DH_OS_EXE_SYMTAB_H
#define DH_OS_EXE_SYMTAB_H

#include <stdint.h>

/* The address of a function, or 0. Keeps errno. */
uint64_t dh_find_in_executable(const char *name);

#endif
