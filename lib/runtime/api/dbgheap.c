/* The functions of <dbgheap.h>. */
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/lsan_hooks.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/thread.h"

#include <dbgheap.h>

int dbgheap_ignore_block(const void *pointer)
{
    return dh_set_block_type(pointer, _IGNORE_BLOCK);
}

void dbgheap_ignore_begin(void)
{
    dh_tls.ignore_depth++;
}

void dbgheap_ignore_end(void)
{
    dh_tls.ignore_depth -= dh_tls.ignore_depth > 0;
}

/* LeakSanitizer's names for the same. */
int __lsan_ignore_object(const void *pointer) __attribute__((alias("dbgheap_ignore_block")));
void __lsan_disable(void) __attribute__((alias("dbgheap_ignore_begin")));
void __lsan_enable(void) __attribute__((alias("dbgheap_ignore_end")));

long dbgheap_allocation_number(void)
{
    return __atomic_load_n(&_lRequestCurr, __ATOMIC_RELAXED) - 1;
}

long dbgheap_check_leaks(void)
{
    struct dh_report_options options = {.scans = true};
    dh_lsan_leak_check_enabled();
    return dh_run_report(&options) ? options.lost_blocks : -1;
}
