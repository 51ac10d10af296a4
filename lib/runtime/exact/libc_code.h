/* The code that is translated without checks: dbgheap's own, the loader's, and libc's optimised string
 * functions. The last two read whole vectors around a string by design. The checked calls cover the string
 * functions, by their arguments. */
#ifndef DH_EXACT_LIBC_CODE_H
#define DH_EXACT_LIBC_CODE_H

#include <stdbool.h>
#include <stdint.h>

/* Finds the string functions, and sends libc's own calls of them through the checked calls too. */
void dh_libc_code_init(void);

/* As dh_translator_client.is_checked. */
bool dh_is_checked_code(uint64_t code, uint64_t from);

/* libc's definition of `name`, whatever the program defines; or 0. */
uint64_t dh_find_libc_symbol(const char *name);

/* Any code but that of the runtime and of the dynamic loader. */
bool dh_is_programs_code(uint64_t code);

#endif
