/* C++ names, as a programmer would write them. */
#ifndef DH_READERS_DEMANGLE_H
#define DH_READERS_DEMANGLE_H

#include "base/arena.h"

/* Demangles a symbol or a type. Any other name is returned as it is, less its @VERSION suffix. */
const char *dh_demangle(struct dh_arena *arena, const char *name, bool is_type);

/* Without inline namespaces, ABI tags and the standard library's default template arguments. */
const char *dh_short_name(struct dh_arena *arena, const char *name);

/* A function's name without its return type, its own template arguments and its parameters. */
const char *dh_function_base_name(struct dh_arena *arena, const char *name);

/* The first template argument in a name, or NULL. */
const char *dh_first_template_argument(struct dh_arena *arena, const char *name);

#endif
