#include "runtime/os/alt_stacks.h"

#include "arch/arch.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "translator/translator.h"

#include <unistd.h>

enum { STACK_SIZE = 252 << 10, FREE = 0, BORROWED = -1 };

/* Stored just above the stack that it describes. Stacks are never unmapped. */
struct dh_alt_stack {
    _Alignas(16) struct dh_alt_stack *next;
    int user; /* FREE, BORROWED, or the id of the thread that uses it as its signal stack */
};

static struct dh_alt_stack *stacks;
static size_t stack_count;

static char *bottom_of(struct dh_alt_stack *stack)
{
    return (char *)stack - STACK_SIZE;
}

static struct dh_alt_stack *acquire_unused(int user)
{
    struct dh_alt_stack *stack = __atomic_load_n(&stacks, __ATOMIC_ACQUIRE);
    while (stack &&
           (stack->user != FREE || !__atomic_compare_exchange_n(&stack->user, &(int){FREE}, user, false,
                                                                __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)))
        stack = stack->next;
    return stack;
}

/* A thread needs its signal stack until it is gone, so it cannot free the stack itself. We look for stacks of
 * exited threads whenever the number of stacks has doubled. */
static void reclaim_from_exited_threads(void)
{
    static size_t next_scan = 8;
    if (stack_count < next_scan)
        return;
    size_t in_use = 0;
    for (struct dh_alt_stack *stack = stacks; stack; stack = stack->next) {
        int user = __atomic_load_n(&stack->user, __ATOMIC_RELAXED);
        if (user > 0 && tgkill(dh_process.pid, user, 0) != 0 && errno == ESRCH)
            __atomic_compare_exchange_n(&stack->user, &user, FREE, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED);
        else
            in_use++;
    }
    next_scan = 2 * in_use + 8;
}

static struct dh_alt_stack *acquire(int user)
{
    struct dh_alt_stack *stack = acquire_unused(user);
    if (stack)
        return stack;
    bool taken = dh_lock();
    reclaim_from_exited_threads();
    stack = acquire_unused(user);
    char *memory = stack ? NULL : dh_internal_mmap(STACK_SIZE + sizeof *stack);
    if (memory) {
        stack = (struct dh_alt_stack *)(memory + STACK_SIZE);
        *stack = (struct dh_alt_stack){stacks, user};
        __atomic_store_n(&stacks, stack, __ATOMIC_RELEASE);
        stack_count++;
    }
    dh_unlock_if(taken);
    return stack;
}

void dh_call_on_alt_stack(void (*work)(void *argument), void *argument)
{
    int saved = errno;
    if (dh_tls.is_on_alt_stack) {
        work(argument);
        errno = saved;
        return;
    }
    uint64_t mask = dh_block_asynchronous_signals();
    bool was_translated = dh_translator_leave();
    struct dh_alt_stack *stack = acquire(BORROWED);
    dh_tls.is_on_alt_stack = true;
    if (stack) {
        dh_call_on_stack(argument, work, (char *)stack);
        __atomic_store_n(&stack->user, FREE, __ATOMIC_RELEASE);
    } else {
        work(argument);
    }
    dh_tls.is_on_alt_stack = false;
    if (was_translated)
        dh_translator_enter();
    dh_change_mask(SIG_SETMASK, mask);
    errno = saved;
}

void dh_provide_signal_stack(void)
{
    int saved = errno;
    stack_t current;
    if (sigaltstack(NULL, &current) == 0 && (current.ss_flags & SS_DISABLE)) {
        if (!dh_tls.signal_stack)
            dh_tls.signal_stack = acquire(gettid());
        if (dh_tls.signal_stack)
            sigaltstack(&(stack_t){.ss_sp = bottom_of(dh_tls.signal_stack), .ss_size = STACK_SIZE}, NULL);
    }
    errno = saved;
}

bool dh_is_our_signal_stack(const stack_t *stack)
{
    return dh_tls.signal_stack && stack->ss_sp == bottom_of(dh_tls.signal_stack);
}

void dh_alt_stacks_reset_in_child(void)
{
    if (dh_tls.signal_stack)
        dh_tls.signal_stack->user = gettid();
}
