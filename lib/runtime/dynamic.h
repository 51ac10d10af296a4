/* The dynamic symbols of loaded objects. dlsym and dladdr would do, but they allocate and take the loader's
 * lock. */
#ifndef DH_RUNTIME_DYNAMIC_H
#define DH_RUNTIME_DYNAMIC_H

#include "inspect/traces.h"
#include "runtime/runtime.h"

#include <link.h>

struct dh_dynamic {
    const char *name;
    bool is_own;
    uint64_t bias;
    Elf64_Sym *symbols;
    const char *strings;
    const uint32_t *gnu_hash;
    const uint32_t *hash;
    const Elf64_Phdr *segments; /* only from dh_dynamic_each */
    size_t segment_count;
};

struct dh_dynamic dh_dynamic_of(const char *name, uint64_t bias, const Elf64_Dyn *section);
size_t dh_dynamic_count(const struct dh_dynamic *object);

/* The definition of `name`, or NULL. */
Elf64_Sym *dh_dynamic_find(const struct dh_dynamic *object, const char *name);

/* Visits the objects in search order until `visit` returns true. This does take one of the loader's locks. */
void dh_dynamic_each(bool (*visit)(const struct dh_dynamic *object, void *context), void *context);

/* The address of the first definition of `name` that is not ours, or 0. */
uint64_t dh_dynamic_lookup(const char *name);
/* The same among the objects that come after us. */
uint64_t dh_dynamic_lookup_after_own(const char *name);

/* Makes later lookups of `names`, which ends with NULL, in `object` give the definitions in `replacement`. */
void dh_dynamic_redirect(const struct dh_dynamic *object, const struct dh_dynamic *replacement,
                         const char *const *names);

#endif
