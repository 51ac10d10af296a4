/* The program installs a seccomp filter. */
#ifndef DH_PROCESS_SECCOMP_H
#define DH_PROCESS_SECCOMP_H

#include <stdbool.h>
#include <stddef.h>

/* Before the call, since other threads may be bound by it at once. `program` is what the call was given.
 * Returns what to give dh_sandbox_forget if the call fails. */
size_t dh_seccomp_add(const void *program, bool is_strict);

#endif
