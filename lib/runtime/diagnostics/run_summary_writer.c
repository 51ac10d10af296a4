#include "runtime/diagnostics/run_summary_writer.h"

#include "runtime/diagnostics/log.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/single_threaded.h>

void dh_run_summary_append(const char *lines, size_t length)
{
    if (dh_settings.findings)
        dh_append_to_file(dh_settings.findings, lines, length);
}

void dh_run_summary_write(const char *format, ...)
{
    char line[160];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    dh_run_summary_append(line, strlen(line));
}

void dh_run_summary_error(const struct dh_error *error)
{
    const struct dh_block_info *block = &error->block;
    dh_run_summary_write("error %d %d %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", (int)error->kind, error->exact,
                         (uint64_t)block->meta.number, block->size,
                         block->address ? dh_trace_signature(block->allocated) : 0);
}

void dh_run_summary_leaks(const struct dh_report *report)
{
    if (!dh_settings.findings)
        return;
    DH_EACH(leak, &report->leaks)
        if (leak->kind <= DH_INDIRECT)
            dh_run_summary_write("leak %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", leak->blocks,
                                 dh_trace_signature(leak->first.allocated),
                                 leak->kind == DH_LOST ? leak->numbers.items[0] : 0);
    dh_run_summary_write("end %ld %" PRIu64 " %d\n", _lRequestCurr, dh_heap_descriptor.counters.total_bytes,
                         !__libc_single_threaded);
}
