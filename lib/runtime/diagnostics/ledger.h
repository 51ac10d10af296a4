/* The errors of this process so far, each recorded once per kind and pair of stacks. */
#ifndef DH_DIAGNOSTICS_LEDGER_H
#define DH_DIAGNOSTICS_LEDGER_H

#include "inspect/results.h"

enum dh_standing { DH_NEW_ERROR, DH_REPEATED_ERROR, DH_SUPPRESSED_ERROR };

uint64_t dh_error_key(enum dh_error_kind kind, uint32_t stack, uint32_t allocation_stack);

/* The error's traces must be resolved. Use it under dh_run_locked. */
enum dh_standing dh_ledger_record(uint64_t key, const struct dh_error *error);

/* Counts an error and returns true if it has been recorded before. */
bool dh_ledger_count_again(uint64_t key);

/* Under dh_run_locked: what an earlier image of this process found, and what went unchecked. */
void dh_ledger_inherit(const struct dh_error *error);
void dh_ledger_add_gap(struct dh_unchecked gap);

bool dh_ledger_has_errors(void);

/* The caller holds the lock. */
void dh_ledger_fill_in(struct dh_arena *arena, struct dh_report *report);
void dh_ledger_reset_in_child(void);

/* Whether an error has been reported that read this fill: DH_FROM_FREED_FILL or DH_FROM_GUARD_FILL. */
bool dh_ledger_has_read_of(enum dh_detail fill);

#endif
