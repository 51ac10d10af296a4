/* The errors of this process so far, each recorded once per kind and line, with a count. */
#ifndef DH_DIAGNOSTICS_ERROR_TABLE_H
#define DH_DIAGNOSTICS_ERROR_TABLE_H

#include "inspect/results.h"

enum dh_error_status { DH_NEW_ERROR, DH_REPEATED_ERROR, DH_SUPPRESSED_ERROR };

uint64_t dh_error_key(enum dh_error_kind kind, uint32_t stack, uint32_t allocation_stack);

/* The error's traces must be resolved. A new error gets its number. Use it under dh_run_locked. */
enum dh_error_status dh_error_table_add(uint64_t key, struct dh_error *error);
/* Whether a debugger is to stop for the newest error. */
bool dh_debugger_wants_error(void);

/* Held from the finding of an error until it is recorded, and during a report on the process, so that such a
 * report misses no error. It comes before the global lock, so a thread that has that gets false and goes on.
 */
bool dh_lock_reports(void);
void dh_unlock_reports_if(bool taken);

/* Counts an error and returns true if it has been recorded before. */
bool dh_error_table_count_again(uint64_t key);

/* Under dh_run_locked: these add an error from before an exec, and something that went unchecked. */
void dh_error_table_inherit(const struct dh_error *error);
void dh_error_table_add_unchecked(struct dh_unchecked item);

bool dh_error_table_has_errors(void);

/* The caller holds the lock. */
void dh_error_table_fill_in(struct dh_arena *arena, struct dh_report *report);
void dh_error_table_reset_in_child(bool keeps_errors);

/* Whether an error has been reported that read this fill: DH_FROM_FREED_FILL or DH_FROM_GUARD_FILL. */
bool dh_error_table_has_read_of(enum dh_detail fill);

#endif
