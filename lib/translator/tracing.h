/* Tracing lets `blame` follow a few addresses through a translated program. Besides its checks, translated
 * code then compares each address that it accesses, and each word that it loads, overwrites or stores, with a
 * table. On a match it calls a listener, as it calls the client for a poisoned access. Pushes and pops are
 * left out, since they mostly move registers that are dead. The caller serialises changes to the table. */
#ifndef DH_TRANSLATOR_TRACING_H
#define DH_TRANSLATOR_TRACING_H

#include "translator/translator.h"

enum dh_trace_point {
    DH_BEFORE_ACCESS, /* an instruction is about to make `accesses`; every string copy or fill comes here */
    DH_AFTER_WRITE,   /* the instruction at the context's pc has made them */
    DH_BEFORE_RETURN,
};

typedef void (*dh_trace_listener)(enum dh_trace_point point, ucontext_t *context,
                                  const struct dh_memory_access *accesses, size_t count);

/* From now on, all code for which `is_traced` is true is traced. Does nothing without the translator. */
void dh_trace_start(dh_trace_listener listener, bool (*is_traced)(uint64_t code));

/* The table matches whole granules, which are hashed to 65,536 entries. */
enum { DH_TRACE_GRANULE = 16 };
enum dh_trace_table {
    DH_TRACE_ALL_USES,
    DH_TRACE_STORES,        /* only stores of the address, as a value */
    DH_TRACE_MASKED_WRITES, /* only those that start at the address; their values cannot be compared */
    DH_TRACE_TABLE_COUNT,
};
/* False if the entry is taken. */
bool dh_trace_add(enum dh_trace_table table, uint64_t address);
void dh_trace_remove(enum dh_trace_table table, uint64_t address);

/* For this thread: reports returns that take their address from `slot` or above; at first, all. */
void dh_trace_returns_from(uint64_t slot);
/* For this thread: reports every write, whatever the table says. */
void dh_trace_all_writes(bool is_on);

/* Whether the code that a function returns to goes on to use its result. Only for a listener. */
bool dh_uses_result(uint64_t return_address);

#endif
