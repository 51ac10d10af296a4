/* The evaluator of seccomp filters, against the kernel's. */
#include "cases.h"

#include "base/basics.h"
#include "runtime/os/seccomp_eval.h"

#include <errno.h>
#include <stddef.h>
#include <sys/prctl.h>

enum { FILTERS = 200, BODY_LENGTH = 24, MEMORY_USED = 3, FILTER_ID = 4, RESULT_MASK = 5 };

#define INSTRUCTION(code, k) ((struct sock_filter)BPF_STMT(code, k))
#define JUMP(code, k, yes, no) ((struct sock_filter)BPF_JUMP(BPF_JMP | (code), k, yes, no))
#define LOAD(field) INSTRUCTION(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) INSTRUCTION(BPF_RET | BPF_K, action)
#define REFUSE (SECCOMP_RET_ERRNO | EDOM)

static uint32_t below(size_t limit)
{
    static unsigned seed = 1;
    return (uint32_t)((size_t)rand_r(&seed) % limit);
}

/* Often small, so that comparisons also meet equal values. */
static uint32_t any_word(void)
{
    return below(2) ? below(3) : below(1 << 16) << 16 | below(1 << 16);
}

static struct sock_filter any_arithmetic(void)
{
    static const uint16_t operations[] = {BPF_ADD, BPF_SUB, BPF_MUL, BPF_OR,
                                          BPF_AND, BPF_XOR, BPF_LSH, BPF_RSH};
    uint16_t operation = operations[below(DH_COUNT(operations))];
    uint32_t constant = operation == BPF_LSH || operation == BPF_RSH ? below(32) : any_word();
    return INSTRUCTION(BPF_ALU | operation | (below(2) ? BPF_X : BPF_K), constant);
}

static struct sock_filter any_instruction(size_t following)
{
    static const uint16_t tests[] = {BPF_JEQ, BPF_JGT, BPF_JGE, BPF_JSET};
    uint32_t reach = (uint32_t)dh_min(following, 3) + 1;
    uint16_t load = below(2) ? BPF_LD : BPF_LDX;
    const struct sock_filter choices[] = {
        any_arithmetic(),
        any_arithmetic(),
        any_arithmetic(),
        INSTRUCTION(BPF_ALU | BPF_DIV | BPF_K, 1 + below(9)),
        INSTRUCTION(BPF_ALU | BPF_NEG, 0),
        INSTRUCTION(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args) + 4UL * below(8)),
        below(2) ? LOAD(arch) : INSTRUCTION(load | BPF_W | BPF_LEN, 0),
        INSTRUCTION(load | BPF_IMM, any_word()),
        INSTRUCTION(load | BPF_MEM, below(MEMORY_USED)),
        INSTRUCTION(below(2) ? BPF_ST : BPF_STX, below(MEMORY_USED)),
        INSTRUCTION(BPF_MISC | (below(2) ? BPF_TAX : BPF_TXA), 0),
        JUMP(BPF_JA, below(reach), 0, 0),
        JUMP(tests[below(4)] | BPF_K, any_word(), below(reach), below(reach)),
        JUMP(tests[below(4)] | BPF_X, 0, below(reach), below(reach)),
    };
    return choices[below(DH_COUNT(choices))];
}

/* It judges only a getppid that carries its id, and allows it if its result has a bit of the call's mask. */
static void install_random_filter(uint32_t id)
{
    struct sock_filter code[64] = {LOAD(nr), JUMP(BPF_JEQ, SYS_getppid, 0, 2), LOAD(args[FILTER_ID]),
                                   JUMP(BPF_JEQ, id, 1, 0), RETURN(SECCOMP_RET_ALLOW)};
    unsigned short length = 5;
    for (uint32_t slot = 0; slot < MEMORY_USED; slot++)
        code[length++] = INSTRUCTION(BPF_ST, slot);
    for (size_t following = BODY_LENGTH; following--;)
        code[length++] = any_instruction(following);
    code[length++] = INSTRUCTION(BPF_MISC | BPF_TAX, 0);
    code[length++] = LOAD(args[RESULT_MASK]);
    code[length++] = JUMP(BPF_JSET | BPF_X, 0, 0, 2);
    code[length++] = INSTRUCTION(BPF_LD | BPF_IMM, SECCOMP_RET_ALLOW);
    code[length++] = INSTRUCTION(BPF_RET | BPF_A, 0);
    code[length++] = RETURN(REFUSE);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, code}) == 0);
    dh_sandbox_add(code, length);
}

CASE(seccomp_agrees_with_the_kernel)
{
    size_t allowed = 0;
    size_t refused = 0;
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    for (uint32_t id = 0; id < FILTERS; id++) {
        install_random_filter(id);
        for (int round = 0; round < 4 * 32; round++) {
            long words[6] = {[FILTER_ID] = id, [RESULT_MASK] = 1L << round % 32};
            for (int i = 0; i < FILTER_ID; i++)
                words[i] = (long)((uint64_t)any_word() << 32 | any_word());
            bool is_allowed =
                syscall(SYS_getppid, words[0], words[1], words[2], words[3], words[4], words[5]) >= 0;
            CHECK(dh_sandbox_allows(SYS_getppid, words) == is_allowed);
            ++*(is_allowed ? &allowed : &refused);
        }
    }
    CHECK(allowed > 1000 && refused > 1000);
}

static bool allows_with(uint32_t action)
{
    size_t mark = dh_sandbox_add(&RETURN(action), 1);
    bool allows = dh_sandbox_allows(SYS_getpid, (long[6]){0});
    dh_sandbox_forget(mark);
    return allows;
}

CASE(seccomp_only_allow_and_log_let_a_call_through)
{
    CHECK(allows_with(SECCOMP_RET_ALLOW) && allows_with(SECCOMP_RET_ALLOW | 5) &&
          allows_with(SECCOMP_RET_LOG));
    CHECK(!allows_with(SECCOMP_RET_KILL_PROCESS) && !allows_with(SECCOMP_RET_KILL_THREAD));
    CHECK(!allows_with(SECCOMP_RET_TRAP) && !allows_with(SECCOMP_RET_TRACE) && !allows_with(REFUSE));
    CHECK(!dh_is_sandboxed());
}

CASE(seccomp_any_filter_can_refuse_a_call)
{
    CHECK(DH_SYSTEM_CALL(getpid, 0) == getpid());
    dh_sandbox_add(&RETURN(SECCOMP_RET_ALLOW), 1);
    size_t mark = dh_sandbox_add(&RETURN(SECCOMP_RET_KILL_PROCESS), 1);
    dh_sandbox_add(&RETURN(SECCOMP_RET_ALLOW), 1);
    CHECK(DH_SYSTEM_CALL(getpid, 0) == -1 && errno == EPERM);
    dh_sandbox_forget(mark);
    CHECK(dh_is_sandboxed() && DH_SYSTEM_CALL(getpid, 0) == getpid());
    CHECK(DH_SYSTEM_CALL(close, -1) == -1 && errno == EBADF);
}
