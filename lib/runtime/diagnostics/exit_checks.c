#include "runtime/diagnostics/exit_checks.h"

#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/bad_free.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/spans.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/dso.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "translator/translator.h"

static DH_ARRAY(struct dh_addr_range) regions;

static void add_suppressions(void *text)
{
    dh_suppressions_parse(&dh_permanent_arena, &dh_self_suppressions, "__lsan_default_suppressions", text,
                          strlen(text));
    dh_heap_descriptor.suppressions = (uint64_t)dh_self_suppressions.text.items;
    dh_heap_descriptor.suppressions_size = dh_self_suppressions.text.count;
}

/* A program that was not linked with LeakSanitizer has no reason to export them. */
static uint64_t find_hook(const char *name)
{
    uint64_t address = dh_find_symbol(name);
    return address ? address : dh_find_in_executable(name);
}

bool dh_lsan_leak_check_enabled(void)
{
    static bool has_looked;
    static int (*is_turned_off)(void);
    if (dh_lock_is_mine())
        return true;
    if (!__atomic_exchange_n(&has_looked, true, __ATOMIC_RELAXED)) {
        const char *(*suppressions)(void) = (const char *(*)(void))find_hook("__lsan_default_suppressions");
        const char *text = suppressions ? suppressions() : NULL;
        struct dh_arena arena = {0};
        is_turned_off = (int (*)(void))find_hook("__lsan_is_turned_off");
        if (text && !dh_run_locked(&arena, add_suppressions, (void *)text))
            dh_notice("warning: %s", arena.error);
    }
    return !is_turned_off || !is_turned_off();
}

static void change_regions(void *argument)
{
    const struct dh_addr_range *change = argument;
    if (change[1].end)
        DH_PUSH(&dh_permanent_arena, &regions) = change[1];
    DH_EACH(region, &regions)
        if (change[0].end && region->start == change[0].start && region->end == change[0].end) {
            *region = regions.items[--regions.count];
            break;
        }
    dh_heap_descriptor.root_regions = (uint64_t)regions.items;
    dh_heap_descriptor.root_region_count = regions.count;
}

void dh_replace_root_region(struct dh_addr_range removed, struct dh_addr_range added)
{
    dh_run_locked(NULL, change_regions, (struct dh_addr_range[]){removed, added});
}

enum dh_exit_result dh_run_exit_checks(void)
{
    dh_report_all_damage((struct dh_call){NULL, "the check at exit"},
                         dh_lock_is_mine() || !dh_policy.logs_errors || dh_tls.interrupted);

    struct dh_report_options options = {.scans = dh_process.reports_exit && dh_policy.scans_at_exit &&
                                                 !dh_process.has_checked_leaks &&
                                                 dh_lsan_leak_check_enabled(),
                                        .is_final = true};
    bool done = dh_run_report(&options);
    dh_record_exact_gap(false);
    if (options.found_defect)
        dh_child_report_defect();
    return options.found_defect ? DH_DEFECT : done ? DH_NO_DEFECT : DH_CHECK_INCOMPLETE;
}

/* A pointer made of fill bytes is not a valid address, so the kernel may report none. The registers that the
 * instruction takes its address from then show it. Any other may hold what the runtime left there. */
static void look_for_fill(struct dh_error *error, const siginfo_t *info, const ucontext_t *context)
{
    uint64_t registers[DH_REGISTER_COUNT];
    dh_context_registers(context, registers);
    uint32_t used = dh_fill_in_value(registers[DH_REGISTER_PC]) ? 1U << DH_REGISTER_PC
                    : info->si_code == SI_KERNEL                ? dh_address_registers(context)
                                                                : 0;
    error->detail = dh_fill_in_value(error->address);
    for (int i = 0; i < DH_REGISTER_COUNT && !error->detail; i++) {
        error->detail = used >> i & 1 ? dh_fill_in_value(registers[i]) : DH_NO_DETAIL;
        error->register_name = error->detail ? dh_register_name(i) : NULL;
    }
}

static void report_crash(int signal, const siginfo_t *info, const ucontext_t *context)
{
    bool is_fault = (signal == SIGSEGV || signal == SIGBUS) && info->si_code > 0;
    struct dh_error error = {.kind = DH_CRASH, .signal = signal, .exact = info->si_code > 0};
    if (is_fault) {
        error.address = (uint64_t)info->si_addr;
        error.is_read = !dh_fault_was_write(context);
        look_for_fill(&error, info, context);
        error.is_consequence = dh_error_table_has_read_of(error.detail);
    }
    /* A fault in another mapping, such as a stack's guard page, has nothing to do with a block nearby. */
    bool may_be_near_block =
        dh_is_in_heap(info->si_addr) || (signal == SIGSEGV && info->si_code == SEGV_MAPERR);
    dh_report_in_handler(error, may_be_near_block ? error.address : 0, context);
    dh_report_all_damage((struct dh_call){NULL, "the check after the crash"}, true);
    dh_report_before_fatal_signal();
}

struct fatal_signal {
    siginfo_t *info;
    ucontext_t *context;
};

static void report_fatal_signal(void *argument)
{
    const struct fatal_signal *fatal_signal = argument;
    int signal = fatal_signal->info->si_signo;
    if (signal == SIGINT || signal == SIGTERM) {
        dh_tls.interrupted = fatal_signal->context;
        dh_run_exit_checks();
    } else {
        report_crash(signal, fatal_signal->info, fatal_signal->context);
    }
}

void dh_on_fatal_signal(siginfo_t *info, ucontext_t *context)
{
    dh_translator_leave(); /* for good, so that a core shows the program's own instruction */
    int signal = info->si_signo;
    bool is_interrupt = signal == SIGINT || signal == SIGTERM;
    bool is_bug = (DH_FAULT_SIGNALS & DH_SIGNAL_BIT(signal)) || signal == SIGABRT ||
                  (signal == SIGTRAP && !dh_is_own_code((uint64_t)DH_CONTEXT_PC(context)));
    dh_child_report_if_daemon();
    if ((is_interrupt || is_bug) && dh_process.reports_exit && !dh_heap_descriptor.bypassed &&
        dh_is_own_process()) {
        if (is_interrupt)
            dh_note_interruption(info);
        if (dh_begin_exit_report())
            dh_call_on_alt_stack(report_fatal_signal, &(struct fatal_signal){info, context});
    }
    dh_reraise_default(info, context);
}
