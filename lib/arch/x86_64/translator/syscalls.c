#include "syscalls.h"

#include "block.h"
#include "code_map.h"
#include "kernel.h"
#include "signals.h"
#include "state.h"
#include "translate.h"

#include <asm/prctl.h>
#include <linux/prctl.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

struct call {
    long number;
    long arguments[DH_SYSTEM_CALL_ARGUMENTS];
    uint64_t pc;
    uint64_t flags;
    uint64_t in_cache; /* where the thread goes on in order to make the call itself */
};

static uint64_t *program_register(int reg)
{
    return &dh_translator_thread.spills.registers[dh_dwarf_number(reg)];
}

/* Goes on after a call that the translator has made for the program. */
static uint64_t finish(const struct call *call, long result)
{
    uint64_t next = call->pc + DH_SYSCALL_LENGTH;
    *program_register(DH_RAX) = (uint64_t)result;
    *program_register(DH_RCX) = dh_translator_thread.spills.target = next;
    *program_register(DH_R11) = call->flags;
    return dh_find_continuation(next, 0);
}

static struct dh_addr_range range_at(long start, long length)
{
    return (struct dh_addr_range){(uint64_t)start, (uint64_t)start + (uint64_t)length};
}

/* A file without one, such as a memfd, is likely to hold generated code. */
static bool has_name(int fd)
{
    struct stat status = {0};
    return DH_KERNEL(fstat, fd, (long)&status) == 0 && status.st_nlink;
}

/* What is removed from the map by mistake comes back from /proc when it is run. */
static void update_code_map(const struct call *call, long result)
{
    const long *arguments = call->arguments;
    const long readable_code = PROT_READ | PROT_EXEC;
    bool is_code = result >= 0 && (arguments[2] & readable_code) == readable_code;
    if (call->number == SYS_mmap && is_code) {
        bool is_private_file =
            (arguments[3] & (MAP_TYPE | MAP_ANONYMOUS)) == MAP_PRIVATE && has_name((int)arguments[4]);
        dh_code_map_add(range_at(result, arguments[1]), arguments[2] & PROT_WRITE || !is_private_file);
    } else if (call->number == SYS_mmap) {
        dh_code_map_remove(range_at(result, result < 0 ? 0 : arguments[1]));
    } else if (call->number == SYS_shmdt) {
        const struct dh_code_range *range = dh_code_range_at((uint64_t)arguments[0]);
        dh_code_map_remove(range ? (struct dh_addr_range){range->start, range->end} : range_at(0, 0));
    } else if ((call->number == SYS_mprotect || call->number == SYS_pkey_mprotect) && is_code) {
        dh_code_map_add(range_at(arguments[0], arguments[1]), true);
    } else {
        dh_code_map_remove(range_at(arguments[0], arguments[1]));
    }
    if (call->number == SYS_mremap && result >= 0)
        dh_code_map_remove(range_at(result, arguments[2]));
}

static bool concerns_code(const struct call *call)
{
    const long *arguments = call->arguments;
    if (call->number == SYS_shmdt || (call->number == SYS_mremap && arguments[3] & MREMAP_FIXED))
        return true;
    bool makes_code = call->number != SYS_munmap && call->number != SYS_mremap && arguments[2] & PROT_EXEC;
    return makes_code || dh_code_map_overlaps(range_at(arguments[0], arguments[1]));
}

/* Under the lock, so that no thread translates code that is going away. Other calls must not hold it, since
 * they can wait for a thread that serves userfaultfd. */
static uint64_t change_mappings(const struct call *call)
{
    dh_translator_lock();
    if (!concerns_code(call)) {
        dh_translator_unlock();
        return call->in_cache;
    }
    long result = dh_raw_syscall(call->number, call->arguments);
    if (dh_is_translating())
        update_code_map(call, result);
    dh_translator_unlock();
    return finish(call, result);
}

static uint64_t change_action(const struct call *call)
{
    struct dh_kernel_action action;
    const long *arguments = call->arguments;
    if (arguments[1] && !dh_copy_readable(&action, (uint64_t)arguments[1], sizeof action))
        return call->in_cache;
    bool is_fault = arguments[0] == SIGSEGV || arguments[0] == SIGBUS || arguments[0] == SIGFPE;
    if (is_fault && arguments[1] && dh_is_foreign_handler(&action) &&
        !dh_translator_settings.preserves_registers)
        dh_preserve_registers(false);
    return finish(call, dh_change_action((int)arguments[0], arguments[1] ? &action : NULL,
                                         (struct dh_kernel_action *)arguments[2], arguments[3]));
}

static uint64_t return_from_signal(const struct call *call)
{
    dh_resume_in_cache((ucontext_t *)*program_register(DH_RSP));
    return call->in_cache;
}

/* Under the lock, so that the child gets a cache that is whole. */
static uint64_t fork_process(struct call call, uint64_t stack)
{
    if (call.number == SYS_clone)
        call.arguments[1] = 0;
    dh_translator_lock();
    long result = dh_raw_syscall(call.number, call.arguments);
    dh_translator_unlock();
    if (result == 0 && stack)
        *program_register(DH_RSP) = stack;
    return finish(&call, result);
}

/* glibc's thread control block points to itself twice. */
static bool is_pthread(uint64_t thread_pointer)
{
    uint64_t words[3];
    return dh_copy_readable(words, thread_pointer, sizeof words) && words[0] == thread_pointer &&
           words[2] == thread_pointer;
}

/* A child can stay in the cache if it has a spill area to itself. */
static uint64_t clone_task(const struct call *call)
{
    struct clone_args args = {0};
    if (call->number == SYS_clone)
        args = (struct clone_args){(uint32_t)call->arguments[0], .stack = (uint64_t)call->arguments[1],
                                   .tls = (uint64_t)call->arguments[4]};
    else if (call->number == SYS_clone3 &&
             !dh_copy_readable(&args, (uint64_t)call->arguments[0], CLONE_ARGS_SIZE_VER0))
        return call->in_cache;
    uint64_t sharing = args.flags & (CLONE_VM | CLONE_VFORK | CLONE_SETTLS);
    if (!sharing && (call->number != SYS_clone3 || !args.stack))
        return fork_process(*call, args.stack);
    if (sharing == (CLONE_VM | CLONE_VFORK) || (sharing == (CLONE_VM | CLONE_SETTLS) && is_pthread(args.tls)))
        return call->in_cache;
    dh_count_gap(DH_GAP_FOREIGN_THREAD);
    dh_translator_lock();
    const uint8_t *code = dh_is_translating() && dh_cache_has_room() ? dh_emit_native_clone(call->pc) : NULL;
    dh_translator_unlock();
    return code ? (uint64_t)code : dh_go_native(DH_GAP_FOREIGN_THREAD, call->pc);
}

static uint64_t end_if(bool is_due, const struct call *call, const char *reason, bool needs_address_space)
{
    if (is_due)
        dh_end_translation(reason, needs_address_space);
    return is_due ? call->pc : call->in_cache;
}

/* Libraries probe for seccomp with arguments that are sure to fail. */
static uint64_t enter_sandbox(const struct call *call)
{
    const long *arguments = call->arguments;
    bool is_real = call->number == SYS_prctl
                       ? ((int)arguments[0] == PR_SET_SECCOMP &&
                          (arguments[1] == SECCOMP_MODE_STRICT || arguments[2])) ||
                             (int)arguments[0] == PR_SET_SYSCALL_USER_DISPATCH
                       : ((int)arguments[0] == SECCOMP_SET_MODE_STRICT && !(int)arguments[1]) ||
                             ((int)arguments[0] == SECCOMP_SET_MODE_FILTER && arguments[2]);
    return end_if(is_real, call, "the program has put itself in a seccomp sandbox", false);
}

static uint64_t set_segment(const struct call *call)
{
    int what = (int)call->arguments[0];
    return end_if(what == ARCH_SET_GS || what == ARCH_GET_GS || what == ARCH_SET_FS, call, DH_SEGMENTS_REASON,
                  false);
}

/* The shadow alone would exceed any such limit. */
static uint64_t set_limit(const struct call *call)
{
    bool has_pid = call->number == SYS_prlimit64;
    int pid = has_pid ? (int)call->arguments[0] : 0;
    int resource = (int)call->arguments[has_pid];
    struct rlimit limit;
    return end_if((resource == RLIMIT_AS || resource == RLIMIT_DATA) &&
                      (!pid || pid == DH_KERNEL(getpid, 0)) &&
                      dh_copy_readable(&limit, (uint64_t)call->arguments[has_pid + 1], sizeof limit) &&
                      limit.rlim_cur != RLIM_INFINITY,
                  call, "the program has limited its address space", true);
}

static uint64_t lock_memory(const struct call *call)
{
    return end_if(call->arguments[0] & MCL_CURRENT, call, "the program has locked all its memory", true);
}

static uint64_t (*const handlers[])(const struct call *call) = {
    [SYS_mmap] = change_mappings,
    [SYS_munmap] = change_mappings,
    [SYS_mremap] = change_mappings,
    [SYS_mprotect] = change_mappings,
    [SYS_pkey_mprotect] = change_mappings,
    [SYS_shmdt] = change_mappings,
    [SYS_rt_sigaction] = change_action,
    [SYS_rt_sigreturn] = return_from_signal,
    [SYS_fork] = clone_task,
    [SYS_clone] = clone_task,
    [SYS_clone3] = clone_task,
    [SYS_prctl] = enter_sandbox,
    [SYS_seccomp] = enter_sandbox,
    [SYS_arch_prctl] = set_segment,
    [SYS_setrlimit] = set_limit,
    [SYS_prlimit64] = set_limit,
    [SYS_mlockall] = lock_memory,
};

void dh_syscalls_init(void)
{
    for (size_t number = 0; number < DH_COUNT(handlers); number++)
        dh_intercepted_syscalls[number] = handlers[number] != NULL;
}

uint64_t dh_intercept_syscall(uint64_t pc, uint64_t flags, uint64_t unchanged)
{
    static const int order[DH_SYSTEM_CALL_ARGUMENTS] = {DH_RDI, DH_RSI, DH_RDX, DH_R10, DH_R8, DH_R9};
    struct call call = {(uint32_t)*program_register(DH_RAX), .pc = pc, .flags = flags, .in_cache = unchanged};
    for (size_t i = 0; i < DH_COUNT(order); i++)
        call.arguments[i] = (long)*program_register(order[i]);
    return (size_t)call.number < DH_COUNT(handlers) ? handlers[call.number](&call) : unchanged;
}
