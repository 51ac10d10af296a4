#include "runtime/signals/watch_seccomp.h"

#include "base/procfs.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/placement.h"
#include "runtime/os/dso.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/os/signal_masks.h"
#include "runtime/os/stop_the_world.h"
#include "runtime/signals/dispositions.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/auxv.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

enum { INSTRUCTIONS_MAX = 128, ALLOW = SECCOMP_RET_ALLOW, TRAP = SECCOMP_RET_TRAP | DH_WATCH_TRAP };

/* A signal handler cannot make these for the thread, because they replace its context. */
static const uint16_t context_calls[] = {
    SYS_rt_sigreturn, SYS_sigaltstack,         SYS_clone, SYS_exit, SYS_execve,
    SYS_execveat,     DH_LEGACY_CLONE_SYSCALLS};
/* A filter cannot read memory, so it cannot see the buffers of these. */
static const uint16_t iovec_calls[] = {
    SYS_readv, SYS_preadv, SYS_preadv2, SYS_vmsplice, SYS_process_vm_readv, SYS_recvmsg, SYS_recvmmsg};

enum { CANCEL_SIGNAL = __SIGRTMIN };

struct filter {
    struct sock_filter code[INSTRUCTIONS_MAX];
    uint8_t length;
};

static void emit(struct filter *filter, uint16_t operation, uint32_t operand, int if_true, int if_false)
{
    filter->code[filter->length++] =
        (struct sock_filter){operation, (uint8_t)if_true, (uint8_t)if_false, operand};
}

static void load(struct filter *filter, size_t offset)
{
    emit(filter, BPF_LD | BPF_W | BPF_ABS, (uint32_t)offset, 0, 0);
}

static void return_if_equal(struct filter *filter, uint32_t operand, uint32_t result)
{
    emit(filter, BPF_JMP | BPF_JEQ | BPF_K, operand, 0, 1);
    emit(filter, BPF_RET | BPF_K, result, 0, 0);
}

static size_t argument_at(size_t index)
{
    return offsetof(struct seccomp_data, args) + index * sizeof(uint64_t);
}

/* The instructions up to end_case are for one call only. They may change the accumulator. */
static size_t begin_case(struct filter *filter, uint32_t number)
{
    load(filter, offsetof(struct seccomp_data, nr));
    emit(filter, BPF_JMP | BPF_JEQ | BPF_K, number, 0, 0);
    return filter->length;
}

static void end_case(struct filter *filter, size_t start)
{
    filter->code[start - 1].jf = (uint8_t)(filter->length - start);
}

/* Ends the filter: it traps if one of these arguments points to a watched block. */
static void test_arguments(struct filter *filter, size_t first, size_t last)
{
    for (size_t i = first; i <= last; i++) {
        load(filter, argument_at(i) + sizeof(uint32_t));
        return_if_equal(filter, DH_WATCH_WINDOW, TRAP);
    }
    emit(filter, BPF_RET | BPF_K, ALLOW, 0, 0);
}

static void protect_sigsys(struct filter *filter)
{
    return_if_equal(filter, SYS_rt_sigprocmask, TRAP);
    /* It can reset the child's handlers. libc falls back to clone. */
    return_if_equal(filter, SYS_clone3, SECCOMP_RET_ERRNO | ENOSYS);
    size_t start = begin_case(filter, SYS_rt_sigaction);
    load(filter, argument_at(0));
    return_if_equal(filter, SIGSYS, TRAP);
    return_if_equal(filter, CANCEL_SIGNAL, TRAP);
    end_case(filter, start);
}

/* A block is not protected during a call that traps for it. A thread may spend most of its time in these,
 * which is too long. */
static void allow_waiting(struct filter *filter)
{
    static const uint8_t read_only[] = {FUTEX_WAIT_PRIVATE, FUTEX_WAKE_PRIVATE, FUTEX_WAIT_BITSET_PRIVATE};
    size_t start = begin_case(filter, SYS_futex);
    load(filter, argument_at(1));
    emit(filter, BPF_ALU | BPF_AND | BPF_K, ~(uint32_t)FUTEX_CLOCK_REALTIME, 0, 0);
    for (size_t i = 0; i < DH_COUNT(read_only); i++)
        return_if_equal(filter, read_only[i], ALLOW);
    end_case(filter, start);
    start = begin_case(filter, SYS_clock_nanosleep);
    test_arguments(filter, 3, 3);
    end_case(filter, start);
}

/* The filter survives exec. With no address randomisation it also matches the next program's libc, which has
 * no handler. Go blocks SIGSYS without libc. In both, calls that always trap would be fatal. */
static bool may_protect_sigsys(void)
{
    char randomises = '1';
    int fd = open("/proc/sys/kernel/randomize_va_space", O_RDONLY | O_CLOEXEC);
    bool is_known = fd >= 0 && read(fd, &randomises, 1) == 1;
    if (fd >= 0)
        close(fd);
    return (!is_known || randomises != '0') && !dh_dso_at_defines(getauxval(AT_ENTRY), DH_GO_SYMBOL);
}

/* Allows a call that is not from libc or the vDSO. That spares other programs, and our own handler's calls.
 */
static void match_callers(struct filter *filter)
{
    enum { PC = offsetof(struct seccomp_data, instruction_pointer), LENGTH = 5 };
    const uint64_t callers[] = {dh_context_trampoline(), getauxval(AT_SYSINFO_EHDR)};
    for (size_t i = 0; i < DH_COUNT(callers); i++) {
        struct dl_find_object found = {0};
        _dl_find_object((void *)callers[i], &found);
        uint64_t start = (uint64_t)found.dlfo_map_start;
        uint64_t end = dh_min((uint64_t)found.dlfo_map_end, start | UINT32_MAX);
        load(filter, PC + sizeof(uint32_t));
        emit(filter, BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)(start >> 32), 0, 3);
        load(filter, PC);
        emit(filter, BPF_JMP | BPF_JGE | BPF_K, (uint32_t)start, 0, 1);
        emit(filter, BPF_JMP | BPF_JGE | BPF_K, (uint32_t)end, 0,
             (int)(DH_COUNT(callers) - 1 - i) * LENGTH + 1);
    }
    emit(filter, BPF_RET | BPF_K, ALLOW, 0, 0);
}

static void build(struct filter *filter)
{
    match_callers(filter);
    load(filter, offsetof(struct seccomp_data, nr));
    for (size_t i = 0; i < DH_COUNT(context_calls); i++)
        return_if_equal(filter, context_calls[i], ALLOW);
    for (size_t i = 0; i < DH_COUNT(iovec_calls); i++)
        return_if_equal(filter, iovec_calls[i], TRAP);
    if (may_protect_sigsys()) {
        return_if_equal(filter, SYS_ioctl, TRAP);
        protect_sigsys(filter);
    } else {
        return_if_equal(filter, SYS_clone3, ALLOW);
    }
    allow_waiting(filter);
    test_arguments(filter, 0, DH_SYSTEM_CALL_ARGUMENTS - 1);
}

/* A thread that stops is not among libc's calls with all signals blocked, and resumes with SIGSYS unblocked.
 */
static void stop_other_threads(void *arena)
{
    dh_stop_the_world(NULL, arena, &(dh_threads){0});
}

/* From glibc 2.41 on, the handler cancels a thread only if that is in libc's own system call instruction. So
 * a call that we make for it must end with EINTR, after which libc looks for a cancellation again. */
static void let_cancellation_interrupt(void)
{
    struct dh_kernel_action action;
    if (DH_SYSTEM_CALL(rt_sigaction, CANCEL_SIGNAL, 0, (long)&action, sizeof action.mask) != 0 ||
        !(action.flags & SA_RESTART))
        return;
    action.flags &= ~(uint64_t)SA_RESTART;
    DH_SYSTEM_CALL(rt_sigaction, CANCEL_SIGNAL, (long)&action, 0, sizeof action.mask);
}

void dh_install_watch_filter(void)
{
    struct filter filter = {.length = 0};
    struct dh_arena arena = {0};
    if (dh_process.traps_system_calls)
        return;
    dh_process.traps_system_calls = true;
    build(&filter);
    dh_try(&arena, stop_other_threads, &arena);
    /* Debuggers turn address randomisation off, which would give a child's libc the same address. */
    DH_SYSTEM_CALL(personality, DH_SYSTEM_CALL(personality, 0xFFFFFFFF) & ~ADDR_NO_RANDOMIZE);
    bool is_installed = DH_SYSTEM_CALL(prctl, PR_SET_NO_NEW_PRIVS, 1) == 0 &&
                        DH_SYSTEM_CALL(seccomp, SECCOMP_SET_MODE_FILTER,
                                       SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                                       (long)&(struct sock_fprog){filter.length, filter.code}) == 0;
    let_cancellation_interrupt();
    dh_resume_the_world();
    dh_arena_clear(&arena);
    if (!is_installed)
        dh_notice("notice: seccomp is not available, so a system call that writes to a watched block may "
                  "fail with EFAULT");
}

static void include(struct dh_addr_range *range, const void *pointer)
{
    uint64_t address = (uint64_t)pointer;
    if (address >> 32 == DH_WATCH_WINDOW)
        *range = (struct dh_addr_range){range->end ? dh_min(range->start, address) : address,
                                        dh_max(range->end, address + 1)};
}

static bool copy_in(void *to, const void *from, size_t size)
{
    return dh_proc_read_memory(0, (uint64_t)from, to, size) == size;
}

static void include_buffers(struct dh_addr_range *range, const struct iovec *buffers, size_t count)
{
    struct iovec buffer;
    for (size_t i = 0; i < dh_min(count, IOV_MAX) && copy_in(&buffer, &buffers[i], sizeof buffer); i++)
        include(range, buffer.iov_base);
}

static void include_messages(struct dh_addr_range *range, const struct mmsghdr *messages, size_t count)
{
    struct msghdr header;
    for (size_t i = 0; i < dh_min(count, IOV_MAX) && copy_in(&header, &messages[i], sizeof header); i++) {
        include(range, header.msg_name);
        include(range, header.msg_control);
        include_buffers(range, header.msg_iov, header.msg_iovlen);
    }
}

static bool takes_iovec(long number)
{
    bool found = false;
    for (size_t i = 0; i < DH_COUNT(iovec_calls); i++)
        found |= iovec_calls[i] == number;
    return found;
}

struct dh_addr_range dh_watched_range_of_call(long number, const long *arguments)
{
    struct dh_addr_range range = {0, 0};
    if (number == SYS_ioctl) /* only the driver knows which pointers its structure holds */
        return (struct dh_addr_range){(uint64_t)DH_WATCH_WINDOW << 32, ((uint64_t)DH_WATCH_WINDOW + 1) << 32};
    for (size_t i = 0; i < DH_SYSTEM_CALL_ARGUMENTS; i++)
        include(&range, (void *)arguments[i]);
    if (number == SYS_recvmsg || number == SYS_recvmmsg)
        include_messages(&range, (void *)arguments[1], number == SYS_recvmsg ? 1 : (unsigned)arguments[2]);
    else if (takes_iovec(number))
        include_buffers(&range, (void *)arguments[1], (unsigned)arguments[2]);
    return range;
}

/* rt_sigprocmask, on the mask that the thread will resume with. */
static long change_mask(const long *arguments, ucontext_t *context)
{
    uint64_t *mask = dh_bits_of(&context->uc_sigmask);
    uint64_t given = 0;
    int how = arguments[1] ? (int)arguments[0] : SIG_BLOCK;
    if (arguments[3] != sizeof given || (how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK))
        return -EINVAL;
    if (arguments[1] && !copy_in(&given, (void *)arguments[1], sizeof given))
        return -EFAULT;
    uint64_t old = *mask;
    *mask = (how == SIG_BLOCK ? old | given : how == SIG_UNBLOCK ? old & ~given : given) & ~DH_FAULT_SIGNALS;
    if (arguments[2] && !dh_is_writable((uint64_t)arguments[2], (uint64_t)arguments[2] + 1))
        return -EFAULT;
    if (arguments[2])
        memcpy((void *)arguments[2], &old, sizeof old);
    return 0;
}

long dh_make_trapped_call(long number, const long *arguments, ucontext_t *context)
{
    if (number == SYS_rt_sigprocmask)
        return change_mask(arguments, context);
    if (number == SYS_rt_sigaction && (int)arguments[0] == SIGSYS) {
        dh_exchange_user_action(SIGSYS, (void *)arguments[1], (void *)arguments[2]);
        return 0;
    }
    uint64_t ours = dh_change_mask(SIG_SETMASK, *dh_bits_of(&context->uc_sigmask)); /* the call may block */
    long result = dh_raw_syscall(number, arguments);
    dh_change_mask(SIG_SETMASK, ours);
    if (number == SYS_rt_sigaction && (int)arguments[0] == CANCEL_SIGNAL)
        let_cancellation_interrupt();
    return result;
}
