#include "runtime/os/real_functions.h"

#include "runtime/os/dso.h"

extern struct dh_real_fn __start_dh_imports[] DH_HIDDEN;
extern struct dh_real_fn __stop_dh_imports[] DH_HIDDEN;

struct search {
    struct dh_real_fn *first;
    struct dh_real_fn *end;
    bool passed_own;
};

static bool resolve_in(const struct dh_dso *dso, void *context)
{
    struct search *search = context;
    bool is_libc = dh_dso_find(dso, "gnu_get_libc_version") != NULL;
    for (struct dh_real_fn *function = search->first; function < search->end; function++)
        if (!function->address && (is_libc || (search->passed_own && !function->is_libc)))
            function->address = (void *)dh_dso_address(dso, function->name);
    search->passed_own |= dso->is_own;
    return is_libc;
}

void dh_resolve_real_fns(void)
{
    dh_each_dso(resolve_in, &(struct search){__start_dh_imports, __stop_dh_imports, false});
}

DH_COLD void *dh_resolve_real_fn(struct dh_real_fn *function)
{
    dh_each_dso(resolve_in, &(struct search){function, function + 1, false});
    return function->address;
}
