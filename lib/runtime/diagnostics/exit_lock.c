#include "runtime/diagnostics/exit_lock.h"

#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"

#include <time.h>
#include <unistd.h>

static int reporting_thread;

static struct {
    int64_t milliseconds; /* 0 before the first */
    pid_t sender;
} interruption;

static int64_t milliseconds_now(void)
{
    struct timespec now = {1, 0};
    DH_SYSTEM_CALL(clock_gettime, CLOCK_MONOTONIC, (long)&now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void dh_note_interruption(const siginfo_t *info)
{
    interruption.sender = info->si_pid;
    interruption.milliseconds = milliseconds_now();
}

void dh_reraise_default(const siginfo_t *info, ucontext_t *context)
{
    sigaction(info->si_signo, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    dh_change_mask(SIG_BLOCK, DH_SIGNAL_BIT(info->si_signo));
    *dh_bits_of(&context->uc_sigmask) &= ~DH_SIGNAL_BIT(info->si_signo);
    dh_requeue_signal(info);
}

/* timeout(1) sends its signal twice: to the process, and then to its group. That counts as one. */
static void on_interruption(int signal, siginfo_t *info, void *context)
{
    enum { DUPLICATE_MILLISECONDS = 20 };
    (void)signal;
    if (!interruption.milliseconds)
        dh_note_interruption(info);
    else if (info->si_pid != interruption.sender ||
             milliseconds_now() - interruption.milliseconds > DUPLICATE_MILLISECONDS)
        dh_reraise_default(info, context);
}

static void ignore_signals(void)
{
    const uint64_t left_alone = DH_FAULT_SIGNALS | DH_SIGNAL_BIT(SIGABRT) | DH_SIGNAL_BIT(SIGTRAP) |
                                DH_SIGNAL_BIT(SIGQUIT) | DH_SIGNAL_BIT(SIGCHLD) | DH_SIGNAL_BIT(SIGTSTP) |
                                DH_SIGNAL_BIT(SIGTTIN) | DH_SIGNAL_BIT(SIGTTOU);
    for (int signal = 1; signal < NSIG; signal++) {
        struct sigaction before;
        if (left_alone & DH_SIGNAL_BIT(signal) ||
            sigaction(signal, &(struct sigaction){.sa_handler = SIG_IGN}, &before) != 0)
            continue;
        if ((signal == SIGINT || signal == SIGTERM) && before.sa_handler != SIG_IGN)
            sigaction(
                signal,
                &(struct sigaction){.sa_sigaction = on_interruption, .sa_flags = SA_SIGINFO | SA_RESTART},
                NULL);
    }
    dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(SIGINT) | DH_SIGNAL_BIT(SIGTERM));
}

bool dh_begin_exit_report(void)
{
    enum { TIMEOUT_SECONDS = 60 };
    int nobody = 0;
    if (__atomic_compare_exchange_n(&reporting_thread, &nobody, gettid(), false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE)) {
        dh_process.is_exiting = true;
        ignore_signals();
        return true;
    }
    /* Going on would end the process in the middle of the other thread's report. */
    dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(DH_SUSPEND_SIGNAL));
    for (int seconds = 0; !dh_in_exit_report() && !dh_lock_is_mine() && seconds < TIMEOUT_SECONDS; seconds++)
        dh_usleep(1000000);
    return false;
}

bool dh_in_exit_report(void)
{
    return reporting_thread == gettid();
}

void dh_exit_lock_reset_in_child(void)
{
    reporting_thread = 0;
    dh_process.is_exiting = false;
}
