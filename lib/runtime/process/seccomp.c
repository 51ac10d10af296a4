#include "runtime/process/seccomp.h"

#include "base/procfs.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/seccomp_eval.h"

#include <sys/mman.h>

#define ALLOW(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

static const struct sock_filter strict_mode[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)), ALLOW(read), ALLOW(write),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL)};

/* libseccomp tries the call with a null pointer first. */
static size_t add(const void *program, bool is_strict)
{
    struct sock_fprog filter;
    if (is_strict)
        return dh_sandbox_add(strict_mode, DH_COUNT(strict_mode));
    if (dh_proc_read_memory(0, (uint64_t)program, &filter, sizeof filter) != sizeof filter || !filter.filter)
        return dh_sandbox_add(NULL, SIZE_MAX);
    return dh_sandbox_add(filter.filter, filter.len);
}

size_t dh_seccomp_add(const void *program, bool is_strict)
{
    int saved = errno;
    bool taken = dh_lock();
    size_t mark = add(program, is_strict);
    /* glibc's heap grows by brk, so a filter need not allow what ours does. */
    if (!dh_sandbox_allows(SYS_mmap, (const long[]){0, DH_PAGE, PROT_READ | PROT_WRITE,
                                                    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0})) {
        dh_sandbox_forget(mark);
        dh_reserve_pages();
        add(program, is_strict);
    }
    dh_unlock_if(taken);
    errno = saved;
    return mark;
}
