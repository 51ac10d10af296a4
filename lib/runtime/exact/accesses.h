/* Decides about an instruction that is about to touch poisoned memory, and reports it. */
#ifndef DH_EXACT_ACCESSES_H
#define DH_EXACT_ACCESSES_H

#include "translator/translator.h"

/* As dh_translator_client.on_access. It asks to go native if a debugger is to stop at the instruction. */
bool dh_on_poisoned_access(ucontext_t *context, const struct dh_memory_access *accesses, size_t count);

#endif
