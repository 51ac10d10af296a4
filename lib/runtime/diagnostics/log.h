/* Where reports go: the log, which is stderr as it was at the start or a file, and the report files.
 * Everything here keeps errno. */
#ifndef DH_DIAGNOSTICS_LOG_H
#define DH_DIAGNOSTICS_LOG_H

#include "output/error_text.h"
#include "runtime/os/fds.h"

void dh_log_init(void);
void dh_log_reset_in_child(void);

/* Writes one report, which other processes' reports will not interleave with. */
void dh_log(const char *data, size_t length);
/* An empty text for the log, with colour if that is a terminal. */
struct dh_text dh_log_text(struct dh_arena *arena);
/* Logs one line, with the prefix "dbgheap: ". */
void dh_notice(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Replaces what this process has written to a report file, or appends to the log file. It logs a failure.
 * Call it on an alternate stack. */
bool dh_write_report_file(enum dh_private_fd which, const char *data, size_t length);
void dh_append_to_file(const char *pattern, const char *data, size_t length);

struct dh_hints dh_self_hints(struct dh_arena *arena);

#endif
