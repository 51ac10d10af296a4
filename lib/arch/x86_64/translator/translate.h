/* Turns a block of the program's code into a block in the cache. The caller holds the translator's lock, and
 * has made sure that the cache has room. */
#ifndef DH_TRANSLATOR_TRANSLATE_H
#define DH_TRANSLATOR_TRANSLATE_H

#include "emit.h"

/* Both return NULL if `address` is not executable. The second makes a careful block, as checks.h explains. */
struct dh_code_block *dh_translate(uint64_t address);
struct dh_code_block *dh_translate_carefully(uint64_t address, size_t count);

/* The code of the `clone` at `pc`, for a child that is to run natively. */
const uint8_t *dh_emit_native_clone(uint64_t pc);

/* The code that an indirect branch goes to when its target has no translation. It must come first in the
 * cache. */
void dh_emit_miss_routine(void);
/* The code of a `ret` at `pc`. A native call to it returns into translated code. */
const uint8_t *dh_emit_return_routine(uint64_t pc);

/* A system call whose number has a non-zero entry here exits to the translator first. */
enum { DH_SYSCALL_TABLE_SIZE = 1 << 16, DH_SYSCALL_LENGTH = 2 };
extern uint8_t dh_intercepted_syscalls[DH_SYSCALL_TABLE_SIZE] DH_HIDDEN;

/* A function that returns false when run natively, and true when translated. The second also goes native. */
bool dh_is_translated(void) DH_HIDDEN;
bool dh_leave_cache(void) DH_HIDDEN;
/* A function that only returns. */
void dh_return_instruction(void) DH_HIDDEN;

#endif
