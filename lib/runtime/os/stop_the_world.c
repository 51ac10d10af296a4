#include "runtime/os/stop_the_world.h"

#include "base/collections.h"
#include "base/procfs.h"
#include "runtime/os/dso.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/seccomp_eval.h"
#include "translator/translator.h"

#include <unistd.h>
#include <unwind.h>

enum { THREADS_MAX = 32768, POLL_US = 2000, TIMEOUT_POLLS = 1000 };

/* Never unmapped, since a thread may acknowledge after the timeout. */
static struct thread_ack {
    uint32_t round;
    struct dh_thread_regs thread;
} * acks;

static uint32_t stop_round; /* 0 while the threads may run */
static uint32_t ack_count;
static size_t unstopped_count;
static dh_signal_handler glibc_handler;

static struct dh_thread_regs interrupted_thread(const ucontext_t *context)
{
    struct dh_thread_regs thread = {.id = (uint64_t)gettid(),
                                    .pointer = (uint64_t)__builtin_thread_pointer(),
                                    .red_zone = DH_RED_ZONE,
                                    .vectors_start = dh_signal_frame_of(context).vectors,
                                    .vectors_end = dh_signal_frame_of(context).end};
    dh_context_registers(context, thread.registers);
    return thread;
}

static void suspend(const siginfo_t *info, ucontext_t *context)
{
    uint32_t round = (uint32_t)((uint64_t)info->si_value.sival_ptr >> 32);
    if (round != __atomic_load_n(&stop_round, __ATOMIC_ACQUIRE))
        return;
    int saved = errno;
    struct thread_ack *ack = &acks[(uint64_t)info->si_value.sival_ptr % THREADS_MAX];
    ack->thread = interrupted_thread(context);
    if (dh_process.traps_system_calls)
        *dh_bits_of(&context->uc_sigmask) &= ~DH_FAULT_SIGNALS;
    __atomic_store_n(&ack->round, round, __ATOMIC_RELEASE);
    __atomic_add_fetch(&ack_count, 1, __ATOMIC_RELEASE);
    dh_futex_wake(&ack_count);
    while (__atomic_load_n(&stop_round, __ATOMIC_ACQUIRE) == round)
        dh_futex_wait(&stop_round, round, 1000000);
    errno = saved;
}

static void on_suspend_signal(int signal, siginfo_t *info, void *context)
{
    if (info->si_code != SI_QUEUE) {
        if ((uintptr_t)glibc_handler > (uintptr_t)SIG_IGN)
            glibc_handler(signal, info, context);
        return;
    }
    enum dh_interrupted where = dh_translator_recover(signal, info, context);
    suspend(info, context);
    if (where == DH_IN_CACHE)
        dh_translator_enter();
}

struct suspend_state {
    struct dh_arena *arena;
    struct dh_map signalled;
    size_t count;
};

static bool prepare(void)
{
    static uint32_t latest_round;
    if (!acks)
        acks = dh_internal_mmap(THREADS_MAX * sizeof *acks);
    if (!acks)
        return false;
    struct dh_kernel_action action = dh_kernel_action_for(on_suspend_signal);
    struct dh_kernel_action previous;
    if (DH_SYSTEM_CALL(rt_sigaction, DH_SUSPEND_SIGNAL, (long)&action, (long)&previous, sizeof action.mask) !=
        0)
        return false;
    glibc_handler = previous.handler == on_suspend_signal ? glibc_handler : previous.handler;
    __atomic_store_n(&stop_round, ++latest_round, __ATOMIC_RELEASE);
    return true;
}

static void signal_thread(int id, void *context)
{
    struct suspend_state *state = context;
    void **signalled = dh_map_at(state->arena, &state->signalled, (uint64_t)id);
    if (*signalled || id == gettid() || dh_proc_is_kernel_worker(id))
        return;
    *signalled = state;
    if (state->count == THREADS_MAX || (!stop_round && !prepare())) {
        unstopped_count++;
        return;
    }
    siginfo_t info = {.si_signo = DH_SUSPEND_SIGNAL, .si_code = SI_QUEUE};
    info.si_value.sival_ptr = (void *)((uint64_t)stop_round << 32 | state->count);
    acks[state->count].thread.id = (uint64_t)id;
    if (DH_SYSTEM_CALL(rt_tgsigqueueinfo, getpid(), id, DH_SUSPEND_SIGNAL, (long)&info) == 0)
        state->count++;
    else
        unstopped_count += errno != ESRCH;
}

static bool has_acked(size_t index)
{
    return __atomic_load_n(&acks[index].round, __ATOMIC_ACQUIRE) == stop_round;
}

static void wait_for_acks(size_t first, size_t end)
{
    int timeout = TIMEOUT_POLLS;
    for (size_t index = first; index < end; index++) {
        for (;;) {
            uint32_t seen = __atomic_load_n(&ack_count, __ATOMIC_ACQUIRE);
            if (has_acked(index) || !timeout || dh_proc_is_dead((int)acks[index].thread.id))
                break;
            dh_futex_wait(&ack_count, seen, POLL_US);
            timeout -= __atomic_load_n(&ack_count, __ATOMIC_RELAXED) == seen;
        }
    }
}

/* Finds the frame that called dbgheap or exit. Deeper frames hold stale pointers, which would hide leaks. */
struct caller_search {
    struct dh_thread_regs *thread;
    uint64_t exits[2];
    int frames_left;
    bool take_next;
};

static _Unwind_Reason_Code find_caller(struct _Unwind_Context *context, void *argument)
{
    struct caller_search *search = argument;
    if (dh_is_own_code(_Unwind_GetIP(context)) && !search->thread->registers[DH_REGISTER_SP])
        return _URC_NO_REASON;
    if (search->take_next) {
        for (int i = 0; i < DH_REGISTER_PC; i++)
            search->thread->registers[i] = dh_is_callee_saved(i) ? _Unwind_GetGR(context, i) : 0;
        search->thread->registers[DH_REGISTER_SP] = _Unwind_GetCFA(context);
    }
    uint64_t function = _Unwind_GetRegionStart(context);
    search->take_next = function == search->exits[0] || function == search->exits[1];
    return --search->frames_left ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static uint64_t exit_functions[2];

void dh_stop_the_world_init(void)
{
    exit_functions[0] = dh_find_symbol("exit");
    exit_functions[1] = dh_find_symbol("quick_exit");
}

static struct dh_thread_regs this_thread(void)
{
    if (dh_tls.interrupted)
        return interrupted_thread(dh_tls.interrupted);
    struct dh_thread_regs thread = {.id = (uint64_t)gettid(),
                                    .pointer = (uint64_t)__builtin_thread_pointer()};
    _Unwind_Backtrace(find_caller,
                      &(struct caller_search){&thread, {exit_functions[0], exit_functions[1]}, 3, true});
    return thread;
}

void dh_stop_the_world(struct dh_reader *reader, struct dh_arena *arena, dh_threads *threads)
{
    (void)reader;
    struct suspend_state state = {.arena = arena};
    unstopped_count = 0;
    /* A thread may start another just before it stops, so repeat until no new one appears. */
    for (size_t signalled = SIZE_MAX; !__libc_single_threaded && signalled != state.count;) {
        signalled = state.count;
        if (!dh_proc_each_thread(0, signal_thread, &state))
            dh_fail(arena, "cannot list the threads in /proc: %s", strerrordesc_np(errno));
        wait_for_acks(signalled, state.count);
    }
    DH_PUSH(arena, threads) = this_thread();
    for (size_t index = 0; index < state.count; index++)
        if (has_acked(index))
            DH_PUSH(arena, threads) = acks[index].thread;
        else
            unstopped_count += !dh_proc_is_dead((int)acks[index].thread.id);
}

size_t dh_unstopped_threads(void)
{
    return unstopped_count;
}

bool dh_world_is_stopped(void)
{
    return stop_round != 0;
}

void dh_resume_the_world(void)
{
    if (__atomic_exchange_n(&stop_round, 0, __ATOMIC_RELEASE))
        dh_futex_wake(&stop_round);
}
