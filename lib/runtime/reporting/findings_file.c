#include "runtime/reporting/findings_file.h"

#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/reporting/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/single_threaded.h>

void dh_findings_append(const char *lines, size_t length)
{
    if (dh_settings.findings)
        dh_append_to_file(dh_settings.findings, lines, length);
}

void dh_findings_write(const char *format, ...)
{
    char line[160];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    dh_findings_append(line, strlen(line));
}

void dh_findings_error(const struct dh_error *error)
{
    const struct dh_block_facts *block = &error->block;
    dh_findings_write("error %d %d %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", (int)error->kind, error->exact,
                      (uint64_t)block->record.number, block->size,
                      block->address ? dh_trace_signature(block->allocated) : 0);
}

void dh_findings_leaks(const struct dh_report *report)
{
    if (!dh_settings.findings)
        return;
    DH_EACH(leak, &report->leaks)
        if (leak->kind <= DH_INDIRECT)
            dh_findings_write("leak %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", leak->blocks,
                              dh_trace_signature(leak->first.allocated),
                              leak->kind == DH_LOST ? leak->numbers.items[0] : 0);
    dh_findings_write("end %ld %" PRIu64 " %d\n", _lRequestCurr, dh_published.counters.total_bytes,
                      !__libc_single_threaded);
}
