/* The functions of <dbgheap.h>, and LeakSanitizer's interface, with which libraries mark deliberate leaks. */
#include "runtime/diagnostics/exit_checks.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/process.h"
#include "runtime/process/exit.h"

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

void __lsan_register_root_region(const void *start, size_t size);
void __lsan_unregister_root_region(const void *start, size_t size);
void __lsan_do_leak_check(void);
int __lsan_do_recoverable_leak_check(void);

void __lsan_register_root_region(const void *start, size_t size)
{
    dh_replace_root_region((struct dh_addr_range){0},
                           (struct dh_addr_range){(uint64_t)start, (uint64_t)start + size});
}

void __lsan_unregister_root_region(const void *start, size_t size)
{
    dh_replace_root_region((struct dh_addr_range){(uint64_t)start, (uint64_t)start + size},
                           (struct dh_addr_range){0});
}

static bool finds_leaks(bool is_silent)
{
    struct dh_report_options options = {.scans = true, .is_silent = is_silent};
    bool is_wanted =
        dh_settings.leaks != DH_LEAKS_NONE && (dh_process.reports_exit || !dh_policy.lsan_follows_report);
    return is_wanted && dh_lsan_leak_check_enabled() && dh_run_report(&options) && options.lost_blocks;
}

int __lsan_do_recoverable_leak_check(void)
{
    return finds_leaks(false);
}

/* This replaces the check at exit. A leak ends the process, and otherwise there is no later check. */
void __lsan_do_leak_check(void)
{
    if (!dh_process.has_checked_leaks && dh_process.reports_exit && finds_leaks(true) &&
        dh_settings.error_exitcode)
        dh_exit_at_once(0);
    if (dh_settings.error_exitcode)
        dh_process.has_checked_leaks = true;
}
