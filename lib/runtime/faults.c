#include "runtime/faults.h"

#include "inspect/check.h"
#include "runtime/bad_free.h"
#include "runtime/damage.h"
#include "runtime/errors.h"
#include "runtime/exit.h"
#include "runtime/fences.h"
#include "runtime/pages.h"
#include "runtime/self.h"
#include "runtime/stacks.h"
#include "runtime/watch.h"
#include "runtime/x86_64.h"

#include <sys/syscall.h>

enum { SPARE_STACK = 128 << 10 };

static struct sigaction programs_action;

struct fault {
    struct dh_batch batch;
    struct dh_error error;
};

static void gather(struct dh_heap *heap, void *argument)
{
    struct fault *fault = argument;
    struct dh_error error = fault->error;
    struct dh_block block;
    if (dh_heap_find(heap, error.address, &block)) {
        struct dh_error access = dh_describe_access(heap, dh_self_traces(), &block, error.address);
        error.kind = error.signal ? DH_CRASH : access.kind;
        error.block = access.block;
        error.has_offset = true;
        error.offset = access.offset;
    }
    dh_batch_add(&fault->batch, error, false);
    dh_batch_word(&fault->batch);
}

static bool report(struct dh_error error, const ucontext_t *context)
{
    struct fault fault = {{.gravity = DH_AS_ACCESS, .stack = dh_stack_for_signal(context)}, error};
    dh_inspect(&fault.batch.job, gather, &fault);
    return dh_batch_deliver(&fault.batch);
}

bool dh_report_access(const ucontext_t *context, uint64_t address, bool is_read)
{
    struct dh_place place;
    /* What the write goes on to stain has been told by this report. */
    if (!is_read && dh_locate((void *)address, &place))
        place.record->reported = true;
    bool is_new = report((struct dh_error){.address = address, .exact = true, .is_read = is_read}, context);
    if (dh_settings.on_error == DH_ON_ERROR_ABORT)
        dh_abort();
    return is_new;
}

/* A pointer of fill bytes is no valid address on x86-64, so the kernel reports none: it is in a register. */
static void look_for_fill(struct dh_error *error, const ucontext_t *context)
{
    uint64_t registers[DH_REGISTER_COUNT];
    dh_context_registers(context, registers);
    error->detail = dh_fill_in_value(error->address);
    for (int i = 0; i < DH_REGISTER_COUNT && !error->detail; i++) {
        error->detail = dh_fill_in_value(registers[i]);
        error->holder = error->detail ? dh_register_name(i) : NULL;
    }
}

static void report_crash(int signal, const siginfo_t *info, const ucontext_t *context)
{
    bool is_fault = signal != SIGABRT && info->si_code > 0;
    struct dh_error error = {.kind = DH_CRASH, .signal = signal, .exact = is_fault};
    if (is_fault) {
        error.address = (uint64_t)info->si_addr;
        error.is_read = !dh_fault_was_write(context);
        look_for_fill(&error, context);
    }
    report(error, context);
    dh_report_all_damage((struct dh_call){NULL, "the check after the crash"}, true);
    dh_report_death();
}

static bool pass_to_program(int signal, siginfo_t *info, void *context)
{
    if (signal != SIGSEGV || (uintptr_t)programs_action.sa_handler <= (uintptr_t)SIG_IGN)
        return false;
    sigset_t mask;
    sigorset(&mask, &((ucontext_t *)context)->uc_sigmask, &programs_action.sa_mask);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    programs_action.sa_sigaction(signal, info, context);
    return true;
}

static void on_signal(int number, siginfo_t *info, void *context)
{
    int saved = errno;
    bool is_fault = number == SIGSEGV && info->si_code > 0;
    bool is_ours = is_fault && (dh_watch_on_fault(info, context) || dh_fence_on_fault(info, context));
    errno = saved;
    if (is_ours || pass_to_program(number, info, context))
        return;
    signal(number, SIG_DFL);
    if (dh_process.reports_exit && !dh_state.bypassed && getpid() == dh_process.pid && dh_begin_last_report())
        report_crash(number, info, context);
    /* It arrives when we return, so a core shows the program where it was. */
    syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), number, info);
}

static void install(int signal, struct sigaction *previous)
{
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigfillset(&action.sa_mask);
    sigaction(signal, &action, previous);
}

void dh_faults_init(void)
{
    static const int signals[] = {SIGSEGV, SIGBUS, SIGABRT};
    if (!(dh_process.preloaded && dh_process.reports_exit) && !dh_settings.guard_pages.enabled)
        return;
    for (size_t i = 0; i < DH_COUNT(signals); i++) {
        struct sigaction current;
        if (sigaction(signals[i], NULL, &current) == 0 && current.sa_handler == SIG_DFL)
            install(signals[i], NULL);
    }
    /* So that the main thread can report having run out of stack. */
    stack_t spare = {.ss_sp = dh_table_map(SPARE_STACK), .ss_size = SPARE_STACK};
    if (spare.ss_sp)
        sigaltstack(&spare, NULL);
}

void dh_faults_come_first(void)
{
    struct sigaction previous;
    install(SIGSEGV, &previous);
    if (previous.sa_sigaction != on_signal)
        programs_action = previous;
}
