/* The real functions behind the runtime's wrappers, as dlsym(RTLD_NEXT) would find them if it did not
 * allocate. */
#ifndef DH_OS_REAL_FUNCTIONS_H
#define DH_OS_REAL_FUNCTIONS_H

#include "base/basics.h"

struct dh_real_fn {
    void *address;
    const char *name;
    bool is_libc; /* take libc's own, and skip any other preload's wrapper */
} __attribute__((aligned(32)));

/* The linker collects these in one section, so that no central list of names is needed. */
#define DH_REAL_FN(variable, name, is_libc) \
    static struct dh_real_fn variable __attribute__((section("dh_imports"), used)) = {NULL, name, is_libc}

/* Start-up resolves them all, so that no signal handler has to. An earlier call resolves only its own. */
void dh_resolve_real_fns(void);
void *dh_resolve_real_fn(struct dh_real_fn *function);

DH_INLINE void *dh_real(struct dh_real_fn *function)
{
    return DH_LIKELY(function->address) ? function->address : dh_resolve_real_fn(function);
}

#endif
