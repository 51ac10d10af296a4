/* The option `exact`: the runtime as the translator's client. */
#ifndef DH_EXACT_EXACT_H
#define DH_EXACT_EXACT_H

#include <stdbool.h>

/* Starts the translator and turns guard pages off, or else records why it cannot. It must come before the
 * first allocation. A thread enters the code cache in dh_thread_init. */
void dh_exact_init(bool is_linked);

#endif
