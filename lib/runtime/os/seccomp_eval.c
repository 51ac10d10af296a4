#include "runtime/os/seccomp_eval.h"

#include "base/basics.h"

#include <errno.h>
#include <linux/audit.h>

/* The kernel's limit for all filters together. In `filters`, an entry with its length precedes each one. */
enum { INSTRUCTIONS_MAX = 32768 };
static struct sock_filter filters[INSTRUCTIONS_MAX];
static size_t used;

size_t dh_sandbox_add(const struct sock_filter *code, size_t length)
{
    size_t mark = used;
    if (length >= INSTRUCTIONS_MAX - mark)
        return mark;
    filters[mark].k = (uint32_t)length;
    for (size_t i = 0; i < length; i++)
        filters[mark + 1 + i] = code[i];
    __atomic_store_n(&used, mark + 1 + length, __ATOMIC_RELEASE);
    return mark;
}

void dh_sandbox_forget(size_t mark)
{
    __atomic_store_n(&used, mark, __ATOMIC_RELEASE);
}

bool dh_is_sandboxed(void)
{
    return __atomic_load_n(&used, __ATOMIC_ACQUIRE) != 0;
}

static uint32_t calculate(unsigned operation, uint32_t a, uint32_t b)
{
    switch (operation) {
    case BPF_ADD:
        return a + b;
    case BPF_SUB:
        return a - b;
    case BPF_MUL:
        return a * b;
    case BPF_DIV:
        return b ? a / b : 0;
    case BPF_OR:
        return a | b;
    case BPF_AND:
        return a & b;
    case BPF_LSH:
        return a << b % 32;
    case BPF_RSH:
        return a >> b % 32;
    case BPF_NEG:
        return -a;
    default:
        return a ^ b;
    }
}

static uint32_t jump_distance(struct sock_filter instruction, uint32_t a, uint32_t b)
{
    unsigned test = BPF_OP(instruction.code);
    bool holds = test == BPF_JEQ ? a == b : test == BPF_JGT ? a > b : test == BPF_JGE ? a >= b : (a & b) != 0;
    return test == BPF_JA ? instruction.k : holds ? instruction.jt : instruction.jf;
}

union call {
    struct seccomp_data data;
    uint32_t words[sizeof(struct seccomp_data) / sizeof(uint32_t)];
};

static uint32_t load(struct sock_filter instruction, const union call *call, const uint32_t *memory)
{
    unsigned mode = BPF_MODE(instruction.code);
    return mode == BPF_ABS   ? call->words[instruction.k / sizeof(uint32_t) % DH_COUNT(call->words)]
           : mode == BPF_MEM ? memory[instruction.k % BPF_MEMWORDS]
           : mode == BPF_LEN ? sizeof call->data
                             : instruction.k;
}

static uint32_t run_filter(const struct sock_filter *code, size_t length, const union call *call)
{
    uint32_t a = 0;
    uint32_t x = 0;
    uint32_t memory[BPF_MEMWORDS] = {0};
    for (size_t at = 0; at < length; at++) {
        struct sock_filter instruction = code[at];
        unsigned kind = BPF_CLASS(instruction.code);
        uint32_t operand = BPF_SRC(instruction.code) == BPF_X ? x : instruction.k;
        if (kind == BPF_RET)
            return BPF_RVAL(instruction.code) == BPF_A ? a : instruction.k;
        if (kind == BPF_LD || kind == BPF_LDX)
            *(kind == BPF_LD ? &a : &x) = load(instruction, call, memory);
        else if (kind == BPF_ST || kind == BPF_STX)
            memory[instruction.k % BPF_MEMWORDS] = kind == BPF_ST ? a : x;
        else if (kind == BPF_ALU)
            a = calculate(BPF_OP(instruction.code), a, operand);
        else if (kind == BPF_JMP)
            at += jump_distance(instruction, a, operand);
        else
            a = x = BPF_MISCOP(instruction.code) == BPF_TAX ? a : x;
    }
    return SECCOMP_RET_KILL;
}

bool dh_sandbox_allows(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS])
{
    union call call = {{(int)number, DH_AUDIT_ARCHITECTURE, (uint64_t)dh_raw_syscall, {0}}};
    for (size_t i = 0; i < DH_SYSTEM_CALL_ARGUMENTS; i++)
        call.data.args[i] = (uint64_t)arguments[i];
    size_t end = __atomic_load_n(&used, __ATOMIC_ACQUIRE);
    for (size_t at = 0; at < end; at += filters[at].k + 1) {
        uint32_t action = run_filter(filters + at + 1, filters[at].k, &call) & SECCOMP_RET_ACTION_FULL;
        if (action != SECCOMP_RET_ALLOW && action != SECCOMP_RET_LOG)
            return false;
    }
    return true;
}

long dh_system_call(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS])
{
    enum { ERROR_MAX = 4095 };
    long result = !dh_is_sandboxed() || dh_sandbox_allows(number, arguments)
                      ? dh_raw_syscall(number, arguments)
                      : -EPERM;
    if (result >= 0 || result < -ERROR_MAX)
        return result;
    errno = (int)-result;
    return -1;
}
