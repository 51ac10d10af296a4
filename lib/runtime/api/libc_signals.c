/* Wrappers for the functions that set or query signal actions, masks and stacks. */
#define DH_WRAPPERS_NEED DH_NEEDED_ALWAYS
#include "runtime/api/interpose.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/signal_masks.h"
#include "runtime/signals/dispositions.h"

#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>

/* The signals for which siginterrupt has turned restarting off. */
static uint64_t interrupting;

static uint64_t bit_of(int signal)
{
    return signal > 0 && signal < NSIG ? DH_SIGNAL_BIT(signal) : 0;
}

/* libc's functions call its own sigaction, which would take our handler away for a moment. So these do
 * without them. */
static sighandler_t set_handler(int signal, sighandler_t handler, unsigned flags, uint64_t mask)
{
    struct sigaction before;
    struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    *dh_bits_of(&action.sa_mask) = mask;
    if (handler == SIG_ERR)
        errno = EINVAL;
    return handler == SIG_ERR || dh_change_user_action(signal, &action, &before) != 0 ? SIG_ERR
                                                                                      : before.sa_handler;
}

#define WRAP_SIGNAL(name, flags, mask) \
    DH_INTERPOSE(sighandler_t, name, int signal, sighandler_t handler) \
    { \
        return set_handler(signal, handler, flags, mask); \
    }
#define WRAP_BSD_SIGNAL(name) WRAP_SIGNAL(name, interrupting &bit_of(signal) ? 0 : SA_RESTART, bit_of(signal))
#define WRAP_SYSV_SIGNAL(name) WRAP_SIGNAL(name, SA_RESETHAND | SA_NODEFER, 0)

DH_INTERPOSE(int, sigignore, int signal)
{
    return set_handler(signal, SIG_IGN, 0, 0) == SIG_ERR ? -1 : 0;
}

DH_INTERPOSE(int, siginterrupt, int signal, int interrupts)
{
    struct sigaction action;
    if (dh_change_user_action(signal, NULL, &action) != 0)
        return -1;
    interrupting = interrupts ? interrupting | bit_of(signal) : interrupting & ~bit_of(signal);
    action.sa_flags = interrupts ? action.sa_flags & ~SA_RESTART : action.sa_flags | SA_RESTART;
    return dh_change_user_action(signal, &action, NULL);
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
#define WRAP_SIGSUSPEND(name, which, ...) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        sigset_t real; \
        dh_check_kernel_access(DH_READS(which, sizeof(uint64_t)), &(bool){false}, DH_CALLER(name)); \
        if ((which) && dh_process.handlers_installed) { \
            *dh_bits_of(&real) = dh_real_mask(*dh_bits_of((sigset_t *)(which))); \
            (which) = (long)&real; \
        } \
        DH_FORWARD_SYSCALL(name, name, __VA_ARGS__); \
    }

/* clang-format off */
WRAP_BSD_SIGNAL(signal)
WRAP_BSD_SIGNAL(bsd_signal)
WRAP_BSD_SIGNAL(ssignal)
WRAP_SYSV_SIGNAL(sysv_signal)
WRAP_SYSV_SIGNAL(__sysv_signal)
WRAP_SIGBLOCK(sighold)
WRAP_SIGBLOCK(sigrelse)
WRAP_SIGBLOCK(sigblock)
WRAP_SIGBLOCK(sigsetmask)
WRAP_SIGBLOCK(siggetmask)
WRAP_SIGSUSPEND(sigsuspend, a, INT)
WRAP_SIGSUSPEND(ppoll, d, OUTS(2, struct pollfd), INT, IN(struct timespec))
WRAP_SIGSUSPEND(__ppoll_chk, d, OUTS(2, struct pollfd), INT, IN(struct timespec))
WRAP_SIGSUSPEND(pselect, f, INT, MAYBE(fd_set), MAYBE(fd_set), MAYBE(fd_set), IN(struct timespec))
WRAP_SIGSUSPEND(epoll_pwait, e, INT, UP_TO(3, struct epoll_event))
WRAP_SIGSUSPEND(epoll_pwait2, e, INT, UP_TO(3, struct epoll_event), INT, IN(struct timespec))
/* clang-format on */

DH_INTERPOSE(sighandler_t, sigset, int signal, sighandler_t handler)
{
    struct sigaction before;
    if (dh_change_user_action(signal, NULL, &before) != 0 ||
        (handler != SIG_HOLD && set_handler(signal, handler, 0, 0) == SIG_ERR))
        return SIG_ERR;
    restore_user_mask();
    uint64_t mask = dh_change_mask(handler == SIG_HOLD ? SIG_BLOCK : SIG_UNBLOCK, bit_of(signal));
    wrap_user_mask();
    return mask & bit_of(signal) ? SIG_HOLD : before.sa_handler;
}

#define WRAP_SIGACTION(name) \
    DH_INTERPOSE(int, name, int signal, const struct sigaction *action, struct sigaction *before) \
    { \
        bool reported = false; \
        dh_check_kernel_access(DH_READS(action, sizeof *action), &reported, DH_CALLER(sigaction)); \
        dh_check_kernel_access(DH_WRITES(before, sizeof *before), &reported, DH_CALLER(sigaction)); \
        return dh_change_user_action(signal, action, before); \
    }

/* clang-format off */
WRAP_SIGACTION(sigaction)
WRAP_SIGACTION(__sigaction)
/* clang-format on */

DH_INLINE int change_mask(int how, const sigset_t *set, sigset_t *before,
                          int (*next)(int, const sigset_t *, sigset_t *), struct dh_call call)
{
    bool reported = false;
    dh_check_kernel_access(DH_READS(set, sizeof(uint64_t)), &reported, call);
    dh_check_kernel_access(DH_WRITES(before, sizeof(uint64_t)), &reported, call);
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
    dh_check_kernel_access(DH_READS(stack, sizeof *stack), &reported, DH_CALLER(sigaltstack));
    dh_check_kernel_access(DH_WRITES(before, sizeof *before), &reported, DH_CALLER(sigaltstack));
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
