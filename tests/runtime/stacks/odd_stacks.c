/* Heap calls on stacks that are small, or that have no unwind tables. */
#include "churn.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

static volatile int ticks;

static void *churn_once(void *unused)
{
    churn();
    if (*arguments) {
        free(kept = malloc(1));
        free(kept);
    }
    return unused;
}

static void churn_in_handler(int signal)
{
    (void)signal;
    churn_once(NULL);
}

static char *guarded_stack(size_t size)
{
    char *base = mmap(NULL, size + 8192, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(base + 4096, size, PROT_READ | PROT_WRITE) == 0);
    return base + 4096;
}

/* With an argument, it also frees twice on each stack. */
CASE(odd_stacks)
{
    static ucontext_t outer, inner;
    getcontext(&inner);
    inner.uc_stack = (stack_t){guarded_stack(16384), 0, 16384};
    inner.uc_link = &outer;
    makecontext(&inner, (void (*)(void))churn_in_handler, 1, 0);
    swapcontext(&outer, &inner);

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN);
    pthread_create(threads, &attributes, churn_once, NULL);
    join_threads(1);

    sigaltstack(&(stack_t){guarded_stack(SIGSTKSZ), 0, SIGSTKSZ}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = churn_in_handler, .sa_flags = SA_ONSTACK}, NULL);
    raise(SIGUSR1);

    /* push rbp; mov rbp, 1; call rsi; pop rbp; ret */
    static const char code[] = "\x55\x48\xc7\xc5\x01\x00\x00\x00\xff\xd6\x5d\xc3";
    void *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ((void (*)(void *, void *(*)(void *)))memcpy(page, code, sizeof code))(NULL, churn_once);

    static jmp_buf back;
    if (setjmp(back) < 3 && ++ticks < 5) {
        churn();
        longjmp(back, 1);
    }
}

static void churn_and_misbehave(void)
{
    churn();
    free(kept = malloc(1));
    free(kept);
}

/* The manual promises this much. */
CASE(report_on_a_fiber_stack)
{
    static ucontext_t outer, inner;
    getcontext(&inner);
    inner.uc_stack = (stack_t){guarded_stack(4096), 0, 4096};
    inner.uc_link = &outer;
    makecontext(&inner, churn_and_misbehave, 0);
    swapcontext(&outer, &inner);
}
