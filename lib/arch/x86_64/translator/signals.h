/* Signals under translation. The kernel starts a handler natively, with a context that points into the cache.
 * dh_translator_recover rewrites that context to the program's own state, and the handler then runs
 * translated. When it returns, the context is pointed at the translation of whatever pc it has by then. */
#ifndef DH_TRANSLATOR_SIGNALS_H
#define DH_TRANSLATOR_SIGNALS_H

#include "arch/arch.h"

/* rt_sigaction, for the program. The caller is in the translator, without the lock. */
long dh_change_action(int signal, struct dh_kernel_action *action, struct dh_kernel_action *before,
                      long mask_size);
/* Prepares the context of an rt_sigreturn. Likewise. */
void dh_resume_in_cache(ucontext_t *context);

/* Whether it has a handler that does not know of the translator. */
bool dh_is_foreign_handler(const struct dh_kernel_action *action);

#endif
