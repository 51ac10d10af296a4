#include "runtime/signals/watch_seccomp.h"

#include "runtime/diagnostics/log.h"
#include "runtime/heap/placement.h"
#include "runtime/os/seccomp_eval.h"

#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>

enum { INSTRUCTIONS_MAX = 96 };

/* The calls that write through an argument. */
static const uint16_t output_syscalls[] = {SYS_read,
                                           SYS_pread64,
                                           SYS_recvfrom,
                                           SYS_getrandom,
                                           SYS_fstat,
                                           SYS_newfstatat,
                                           SYS_statx,
                                           SYS_statfs,
                                           SYS_fstatfs,
                                           SYS_getdents64,
                                           SYS_getcwd,
                                           SYS_readlinkat,
                                           SYS_ioctl,
                                           SYS_fcntl,
                                           SYS_ppoll,
                                           SYS_pselect6,
                                           SYS_epoll_pwait,
                                           SYS_pipe2,
                                           SYS_socketpair,
                                           SYS_accept,
                                           SYS_accept4,
                                           SYS_getsockopt,
                                           SYS_getsockname,
                                           SYS_getpeername,
                                           SYS_wait4,
                                           SYS_waitid,
                                           SYS_clock_gettime,
                                           SYS_getrusage,
                                           SYS_prlimit64,
                                           SYS_uname,
                                           SYS_sysinfo,
                                           SYS_getgroups,
                                           SYS_sched_getaffinity,
                                           SYS_getxattr,
                                           SYS_listxattr,
                                           SYS_msgrcv,
                                           SYS_mq_timedreceive,
                                           SYS_sendfile,
                                           DH_LEGACY_OUTPUT_SYSCALLS};

/* These take their buffers from an iovec array, which a filter cannot read. */
static const uint16_t iovec_syscalls[] = {SYS_readv, SYS_preadv, SYS_preadv2, SYS_recvmsg, SYS_recvmmsg};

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

/* Allows the call unless the comparison gives `expected`. */
static void require(struct filter *filter, uint16_t comparison, uint32_t operand, bool expected)
{
    emit(filter, BPF_JMP | comparison | BPF_K, operand, expected, !expected);
    emit(filter, BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0, 0);
}

static void trap_if_equal(struct filter *filter, uint32_t operand)
{
    emit(filter, BPF_JMP | BPF_JEQ | BPF_K, operand, 0, 1);
    emit(filter, BPF_RET | BPF_K, SECCOMP_RET_TRAP | DH_WATCH_TRAP, 0, 0);
}

static void build(struct filter *filter, uint64_t code_start, uint64_t code_end)
{
    /* The filter survives exec. Matching only this libc's addresses keeps it from affecting other programs,
     * or our own handler's system calls. */
    load(filter, offsetof(struct seccomp_data, instruction_pointer) + 4);
    require(filter, BPF_JEQ, (uint32_t)(code_start >> 32), true);
    load(filter, offsetof(struct seccomp_data, instruction_pointer));
    require(filter, BPF_JGE, (uint32_t)code_start, true);
    require(filter, BPF_JGE, code_end >> 32 == code_start >> 32 ? (uint32_t)code_end : UINT32_MAX, false);
    load(filter, offsetof(struct seccomp_data, nr));
    /* libc's helper threads block all signals, so a trap would kill them. With threads, only calls that point
     * directly at a watched block trap. */
    for (size_t i = 0; __libc_single_threaded && i < DH_COUNT(iovec_syscalls); i++)
        trap_if_equal(filter, iovec_syscalls[i]);
    for (size_t i = 0; i < DH_COUNT(output_syscalls); i++)
        emit(filter, BPF_JMP | BPF_JEQ | BPF_K, output_syscalls[i], (int)(DH_COUNT(output_syscalls) - i), 0);
    emit(filter, BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0, 0);
    for (size_t i = 0; i < DH_SYSTEM_CALL_ARGUMENTS; i++) {
        load(filter, offsetof(struct seccomp_data, args) + i * sizeof(uint64_t) + 4);
        trap_if_equal(filter, DH_WATCH_WINDOW);
    }
    emit(filter, BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0, 0);
}

void dh_install_watch_filter(void)
{
    struct filter filter = {.length = 0};
    struct dl_find_object libc;
    if (_dl_find_object((void *)dh_context_trampoline(), &libc) != 0)
        return;
    build(&filter, (uint64_t)libc.dlfo_map_start, (uint64_t)libc.dlfo_map_end);
    /* Debuggers turn address randomisation off, which would give a child's libc the same address. */
    DH_SYSTEM_CALL(personality, DH_SYSTEM_CALL(personality, 0xFFFFFFFF) & ~ADDR_NO_RANDOMIZE);
    if (DH_SYSTEM_CALL(prctl, PR_SET_NO_NEW_PRIVS, 1) != 0 ||
        DH_SYSTEM_CALL(seccomp, SECCOMP_SET_MODE_FILTER,
                       SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                       (long)&(struct sock_fprog){filter.length, filter.code}) != 0)
        dh_notice("notice: seccomp is not available, so a system call that writes to a watched block may "
                  "fail with EFAULT");
}
