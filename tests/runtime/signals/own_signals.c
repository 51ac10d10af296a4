/* Programs with their own ideas about signals. Each prints what it sees of them. */
#include "churn.h"

#include <poll.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>

static const int signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGSYS, SIGABRT, SIGTERM, SIGUSR1, SIGSTKFLT};
enum { SIGNAL_COUNT = sizeof signals / sizeof *signals, HAS_RESTORER = 0x04000000 };

static sigjmp_buf recovery;
static char own_stack[1 << 16];
static char *main_stack;

static void show(const char *when)
{
    sigset_t mask;
    stack_t stack;
    struct sigaction action;
    sigprocmask(SIG_BLOCK, NULL, &mask);
    sigaltstack(NULL, &stack);
    printf("%s: stack %d %zu", when, stack.ss_flags, stack.ss_size);
    for (int i = 0; i < SIGNAL_COUNT; i++) {
        sigaction(signals[i], NULL, &action);
        printf(", %d %d %x %d", sigismember(&mask, signals[i]),
               action.sa_handler == SIG_DFL   ? 0
               : action.sa_handler == SIG_IGN ? 1
                                              : 2,
               action.sa_flags & ~HAS_RESTORER, sigismember(&action.sa_mask, SIGBUS));
    }
    puts("");
    fflush(stdout);
}

static void show_and_return(int signal)
{
    char here;
    printf("%d on %s\n", signal,
           (size_t)(&here - own_stack) < sizeof own_stack ? "its stack"
           : (size_t)(main_stack - &here) < 65536         ? "the usual stack"
                                                          : "another stack");
    show("in the handler");
}

static void show_and_jump(int signal)
{
    show_and_return(signal);
    siglongjmp(recovery, 1);
}

static void handle(int signal, void (*handler)(int), unsigned flags)
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    main_stack = __builtin_frame_address(0);
    sigaddset(&action.sa_mask, SIGBUS);
    sigaction(signal, &action, NULL);
}

static void fault(void)
{
    *kept = 1;
}

static void block(int how, int signal)
{
    sigset_t set;
    sigemptyset(&set);
    signal ? sigaddset(&set, signal) : sigfillset(&set);
    sigprocmask(how, &set, NULL);
}

CASE(recover_with_each_flag)
{
    static const unsigned flags[] = {0, SA_NODEFER, SA_ONSTACK, SA_RESETHAND | SA_RESTART};
    show("at first");
    for (volatile int i = 0; i < 8; i++) {
        if (i == 4)
            sigaltstack(&(stack_t){own_stack, 0, sizeof own_stack}, NULL);
        handle(SIGSEGV, show_and_jump, flags[i % 4]);
        handle(SIGUSR1, show_and_return, flags[i % 4]);
        if (!sigsetjmp(recovery, 1))
            fault();
        raise(SIGUSR1);
        show("afterwards");
    }
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
    show("at last");
}

static void open_page(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    mprotect(info->si_addr, 4096, PROT_READ | PROT_WRITE);
}

CASE(resume_after_faults)
{
    double sum = 0.5;
    volatile char *pages = mmap(NULL, 100 * 4096L, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = open_page, .sa_flags = SA_SIGINFO}, NULL);
    for (int i = 0; i < 100; i++) {
        pages[i * 4096L] = 1;
        sum = sum * 1.01 + i;
    }
    printf("%f\n", sum);
}

CASE(use_the_old_interfaces)
{
    sysv_signal(SIGSEGV, show_and_return);
    raise(SIGSEGV);
    signal(SIGBUS, show_and_return);
    siginterrupt(SIGBUS, 1);
    sigignore(SIGFPE);
    raise(SIGFPE);
    sighold(SIGILL);
    printf("%d %x\n", sigset(SIGSYS, SIG_HOLD) == SIG_DFL, sigblock(1 << (SIGSEGV - 1)));
    show("set");
    sigsetmask(0);
    show("cleared");
}

CASE(keep_a_sent_fault_pending)
{
    sigset_t pending;
    handle(SIGSEGV, show_and_return, 0);
    block(SIG_BLOCK, SIGSEGV);
    kill(getpid(), SIGSEGV);
    sigpending(&pending);
    printf("pending %d\n", sigismember(&pending, SIGSEGV));
    block(SIG_UNBLOCK, SIGSEGV);
}

static void *show_in_thread(void *unused)
{
    show("in a thread");
    return unused;
}

CASE(pass_signals_on)
{
    static char *words[] = {"grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status", NULL};
    char *no_variables[] = {NULL};
    pid_t child;
    signal(SIGBUS, SIG_IGN);
    block(SIG_BLOCK, SIGSEGV);
    start_threads(1, show_in_thread);
    join_threads(1);
    posix_spawnp(&child, *words, NULL, NULL, words, no_variables);
    wait(NULL);
    if (vfork() == 0) {
        signal(SIGBUS, SIG_DFL); /* NOLINT(clang-analyzer-unix.Vfork) */
        execve("/bin/grep", words, no_variables);
        _exit(1);
    }
    wait(NULL);
    execl("/no/such/program", "", NULL);
    show("after children");
    execle("/bin/grep", words[0], words[1], words[2], words[3], NULL, no_variables);
}

CASE(fault_twice_with_a_one_shot_handler)
{
    handle(SIGSEGV, show_and_return, SA_RESETHAND);
    free(make(1));
    fault();
}

CASE(fault_while_blocked)
{
    handle(SIGSEGV, show_and_jump, 0);
    block(SIG_BLOCK, SIGSEGV);
    show("blocked");
    fault();
}

static void overflow(int signal)
{
    char *block = make(32);
    block[32] = (char)signal; /* @despite_signals */
    free(block);
}

CASE(overflow_with_a_handler)
{
    signal(SIGSEGV, _exit);
    overflow(1);
}

CASE(overflow_with_all_blocked)
{
    block(SIG_BLOCK, 0);
    overflow(1);
}

CASE(overflow_in_a_handler_that_blocks_all)
{
    struct sigaction action = {.sa_handler = overflow};
    sigfillset(&action.sa_mask);
    sigaction(SIGUSR1, &action, NULL);
    raise(SIGUSR1);
}

CASE(overflow_while_waiting_with_all_blocked)
{
    sigset_t others;
    sigfillset(&others);
    sigdelset(&others, SIGUSR1);
    signal(SIGUSR1, overflow);
    block(SIG_BLOCK, SIGUSR1);
    raise(SIGUSR1);
    ppoll(NULL, 0, NULL, &others);
}

static void on_timer(union sigval unused)
{
    (void)unused;
    overflow(1);
    stop = 1;
}

CASE(overflow_in_a_thread_of_libcs)
{
    timer_t timer;
    timer_create(CLOCK_MONOTONIC,
                 &(struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_timer}, &timer);
    timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL);
    while (!stop)
        usleep(1000);
}
