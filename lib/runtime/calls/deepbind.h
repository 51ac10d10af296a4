/* RTLD_DEEPBIND makes a plugin search its own dependencies first, where it would find glibc's allocator.
 * Wrapping dlopen would break $ORIGIN, so we patch the dynamic symbols of libc and libstdc++ instead. */
#ifndef DH_CALLS_DEEPBIND_H
#define DH_CALLS_DEEPBIND_H

#include "runtime/os/dso.h"

/* Makes later lookups in `dso` find our definitions: of the C++ operators, or of the C functions. */
void dh_redirect_allocator(const struct dh_dso *dso, const struct dh_dso *own, bool is_cxx);
/* Whether `dso` defines any form of operator new or delete. */
bool dh_defines_operators(const struct dh_dso *dso);

#endif
