/* The real functions behind those that the runtime exports. dlsym would find them, but it allocates. */
#ifndef DH_OS_REAL_FUNCTIONS_H
#define DH_OS_REAL_FUNCTIONS_H

#include "base/basics.h"

#include <stdbool.h>

struct dh_real_fn {
    void *address;
    const char *name;
    bool is_libc; /* libc's own, rather than the next one in the search order, which may be another preload's
                   */
} __attribute__((aligned(32)));

/* The linker gathers these in one section, so that each name is written only where it is used. */
#define DH_REAL_FN(variable, name, is_libc) \
    static struct dh_real_fn variable __attribute__((section("dh_imports"), used)) = {NULL, name, is_libc}

/* Start-up calls it, so that no signal handler has to. Calls that come earlier make do with the second. */
void dh_resolve_real_fns(void);
void *dh_resolve_real_fn(struct dh_real_fn *function);

DH_INLINE void *dh_real(struct dh_real_fn *function)
{
    return DH_LIKELY(function->address) ? function->address : dh_resolve_real_fn(function);
}

#endif
