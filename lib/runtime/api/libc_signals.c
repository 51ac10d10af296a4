/* Wrappers for the functions that set or query signal actions, masks and stacks. */
#include "runtime/api/interpose.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/signal_masks.h"
#include "runtime/signals/dispositions.h"

#include <poll.h>
#include <signal.h>

/* All of these take the signal first. */
#define WRAP_SIGNAL(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        dh_restore_user_action((int)a); \
        long result = DH_REAL(name)(DH_PASS_ARGS6); \
        dh_wrap_action((int)a); \
        return result; \
    }

static void restore_user_mask(void)
{
    if (dh_process.handlers_installed)
        dh_change_mask(SIG_SETMASK, dh_user_mask(dh_change_mask(SIG_BLOCK, 0)));
}

static void wrap_user_mask(void)
{
    if (dh_process.handlers_installed)
        dh_change_mask(SIG_SETMASK, dh_set_user_mask(dh_change_mask(SIG_BLOCK, 0)));
}

#define WRAP_SIGBLOCK(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        restore_user_mask(); \
        long result = DH_REAL(name)(DH_PASS_ARGS6); \
        wrap_user_mask(); \
        return result; \
    }

/* These wait with another mask in force, which is their argument `which`. */
#define WRAP_SIGSUSPEND(name, which, arg_kinds) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        sigset_t real; \
        if ((which) && dh_process.handlers_installed) { \
            *dh_bits_of(&real) = dh_real_mask(*dh_bits_of((sigset_t *)(which))); \
            (which) = (long)&real; \
        } \
        DH_FORWARD_SYSCALL(name, name, arg_kinds, DH_PASS_ARGS6); \
    }

/* clang-format off */
WRAP_SIGNAL(signal)
WRAP_SIGNAL(bsd_signal)
WRAP_SIGNAL(ssignal)
WRAP_SIGNAL(sysv_signal)
WRAP_SIGNAL(__sysv_signal)
WRAP_SIGNAL(sigignore)
WRAP_SIGNAL(siginterrupt)
WRAP_SIGBLOCK(sighold)
WRAP_SIGBLOCK(sigrelse)
WRAP_SIGBLOCK(sigblock)
WRAP_SIGBLOCK(sigsetmask)
WRAP_SIGBLOCK(siggetmask)
WRAP_SIGSUSPEND(sigsuspend, a, "R")
WRAP_SIGSUSPEND(ppoll, d, "w-RR")
WRAP_SIGSUSPEND(__ppoll_chk, d, "w-RR")
WRAP_SIGSUSPEND(pselect, f, "-wwwRR")
WRAP_SIGSUSPEND(epoll_pwait, e, "-W--R")
WRAP_SIGSUSPEND(epoll_pwait2, e, "-W-RR")
/* clang-format on */

DH_INTERPOSE(sighandler_t, sigset, int signal, sighandler_t handler)
{
    restore_user_mask();
    dh_restore_user_action(signal);
    sighandler_t before = DH_REAL(sigset)(signal, handler);
    dh_wrap_action(signal);
    wrap_user_mask();
    return before;
}

DH_INTERPOSE(int, sigaction, int signal, const struct sigaction *action, struct sigaction *before)
{
    if (action)
        dh_restore_user_action(signal);
    int result = DH_REAL(sigaction)(signal, action, before);
    if (result == 0 && before)
        dh_translate_disposition(signal, before);
    if (action)
        dh_wrap_action(signal);
    return result;
}

DH_INTERPOSE(int, __sigaction, int signal, const struct sigaction *action, struct sigaction *before)
{
    return interposed_sigaction(signal, action, before);
}

DH_INLINE int change_mask(int how, const sigset_t *set, sigset_t *before,
                          int (*next)(int, const sigset_t *, sigset_t *), struct dh_call call)
{
    dh_check_not_freed(before, true, &(bool){false}, call);
    if (!dh_process.handlers_installed ||
        (how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK && set))
        return next(how, set, before);
    uint64_t mask = dh_user_mask(dh_change_mask(SIG_BLOCK, 0));
    sigset_t real = {{0}};
    if (set) {
        uint64_t given = *dh_bits_of((sigset_t *)set);
        *dh_bits_of(&real) = dh_set_user_mask(how == SIG_BLOCK     ? mask | given
                                              : how == SIG_UNBLOCK ? mask & ~given
                                                                   : given);
    }
    int result = next(SIG_SETMASK, set ? &real : NULL, before);
    if (result == 0 && before)
        *dh_bits_of(before) = mask;
    return result;
}

DH_INTERPOSE(int, sigprocmask, int how, const sigset_t *set, sigset_t *before)
{
    return change_mask(how, set, before, DH_REAL(sigprocmask), DH_CALLER(sigprocmask));
}

DH_INTERPOSE(int, pthread_sigmask, int how, const sigset_t *set, sigset_t *before)
{
    return change_mask(how, set, before, DH_REAL(pthread_sigmask), DH_CALLER(pthread_sigmask));
}

DH_INTERPOSE(int, sigaltstack, const stack_t *stack, stack_t *before)
{
    bool reported = false;
    dh_check_not_freed(stack, false, &reported, DH_CALLER(sigaltstack));
    dh_check_not_freed(before, true, &reported, DH_CALLER(sigaltstack));
    stack_t old; /* the kernel could not write to a watched block */
    bool is_copied = before && dh_is_in_heap(before);
    int result = DH_REAL(sigaltstack)(stack, is_copied ? &old : before);
    if (result == 0 && is_copied)
        *before = old;
    if (result == 0 && before && dh_is_our_signal_stack(before))
        *before = (stack_t){.ss_flags = SS_DISABLE};
    if (result == 0 && stack && dh_process.handlers_installed)
        dh_provide_signal_stack();
    return result;
}
