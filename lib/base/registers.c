#include "base/registers.h"

const char *dh_register_name(int index)
{
    static const char *const names[DH_REGISTER_COUNT] = {"rax", "rdx", "rcx", "rbx", "rsi", "rdi",
                                                         "rbp", "rsp", "r8",  "r9",  "r10", "r11",
                                                         "r12", "r13", "r14", "r15", "rip"};
    return names[index];
}

bool dh_is_in_system_call(const struct dh_thread_regs *thread)
{
    /* The instruction leaves its return address in rcx. A call that is to be restarted is two bytes back. */
    uint64_t distance = thread->registers[DH_REGISTER_RCX] - thread->registers[DH_REGISTER_PC];
    return distance == 0 || distance == 2;
}
