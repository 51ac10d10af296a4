#include "runtime/traps/faults.h"

#include "runtime/heap/guard_pages.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "runtime/os/x86_64.h"
#include "runtime/reporting/access.h"
#include "runtime/reporting/final_report.h"
#include "runtime/traps/watch.h"

#include <sys/syscall.h>

enum { SPARE_STACK = 128 << 10 };

static struct sigaction programs_action;

static bool on_guard_page(const siginfo_t *info, const ucontext_t *context)
{
    uint64_t address = (uint64_t)info->si_addr;
    if (dh_fault_was_fetch(context) || !dh_fence_holds(address))
        return false;
    dh_report_access(context, address, !dh_fault_was_write(context));
    return dh_fence_open(address);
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
    bool is_ours = is_fault && (dh_watch_on_fault(info, context) || on_guard_page(info, context));
    errno = saved;
    if (is_ours || pass_to_program(number, info, context))
        return;
    signal(number, SIG_DFL);
    if (dh_process.reports_exit && !dh_published.bypassed && getpid() == dh_process.pid &&
        dh_begin_last_report())
        dh_report_crash(number, info, context);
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
