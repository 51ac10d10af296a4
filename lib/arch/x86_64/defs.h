/* x86-64's constants, macros and inline functions. Every architecture defines these same names. */
#ifndef DH_X86_64_DEFS_H
#define DH_X86_64_DEFS_H

#define DH_ARCH_NAME "x86-64"
#define DH_ELF_MACHINE EM_X86_64
#define DH_RELOCATION_IRELATIVE R_X86_64_IRELATIVE
#define DH_RELOCATION_IS_ADDRESS(type) \
    ((type) == R_X86_64_64 || (type) == R_X86_64_GLOB_DAT || (type) == R_X86_64_JUMP_SLOT)
#define DH_AUDIT_ARCHITECTURE AUDIT_ARCH_X86_64
enum { DH_ADDRESS_BITS = 47 }; /* of an address in user space */

/* The general registers, by their DWARF numbers. The program counter comes last. */
enum { DH_REGISTER_FP = 6, DH_REGISTER_SP = 7, DH_REGISTER_PC = 16, DH_REGISTER_COUNT = 17 };
enum { DH_DWARF_RETURN = DH_REGISTER_PC }; /* the column of the return address in .eh_frame */

/* The names that debuggers use for the thread pointer and for a call's first three arguments. */
#define DH_THREAD_POINTER_NAME "fs_base"
#define DH_ARGUMENT_NAMES "rdi", "rsi", "rdx"
#define DH_ARGUMENT_REGISTERS 5, 4, 1 /* the same by their numbers */

static inline const char *dh_register_name(int index)
{
    static const char *const names[DH_REGISTER_COUNT] = {"rax", "rdx", "rcx", "rbx", "rsi", "rdi",
                                                         "rbp", "rsp", "r8",  "r9",  "r10", "r11",
                                                         "r12", "r13", "r14", "r15", "rip"};
    return names[index];
}

/* Fills in `registers` from what ptrace or a core gives, and returns the thread pointer. */
static inline uint64_t dh_unpack_registers(const struct user_regs_struct *saved, uint64_t *registers)
{
    const uint64_t values[DH_REGISTER_COUNT] = {saved->rax, saved->rdx, saved->rcx, saved->rbx, saved->rsi,
                                                saved->rdi, saved->rbp, saved->rsp, saved->r8,  saved->r9,
                                                saved->r10, saved->r11, saved->r12, saved->r13, saved->r14,
                                                saved->r15, saved->rip};
    __builtin_memcpy(registers, values, sizeof values);
    return saved->fs_base;
}

/* Whether a stopped thread was waiting in the kernel, and so keeps nothing below its stack pointer. */
static inline bool dh_is_in_system_call(const uint64_t *registers)
{
    /* `syscall` leaves its return address in rcx. A call that will be restarted is two bytes before that. */
    enum { RCX = 2 };
    uint64_t distance = registers[RCX] - registers[DH_REGISTER_PC];
    return distance == 0 || distance == 2;
}

/* The stack. A function may use DH_RED_ZONE bytes below the stack pointer. A call pushes DH_CALL_PUSH bytes,
 * and leaves the return address at this offset from the caller's stack pointer (the CFA). */
enum { DH_RED_ZONE = 128, DH_CALL_PUSH = 8, DH_RETURN_ADDRESS_OFFSET = -8, DH_CALL_LENGTH_MAX = 8 };
/* `frame` is a frame pointer, as a pointer to uint64_t. It points at the caller's saved frame pointer. */
#define DH_RETURN_ADDRESS(frame) ((frame)[1])
#define DH_CALLER_SP(frame) ((frame) + 2)

/* Static thread-locals lie below the thread pointer, and the executable's own come last. These give how far
 * from the thread pointer a module's block reaches, how much of the static area lies below that pointer, and
 * the offset of an address in the executable's block. */
#define DH_TLS_REACH(thread_pointer, block) ((thread_pointer) - (block))
#define DH_TLS_BELOW(static_size) (static_size)
#define DH_TLS_OFFSET(from_thread_pointer, block_size) ((from_thread_pointer) + (block_size))

/* Signal contexts. DH_SAVED_PC takes an mcontext_t. DH_ENTRY_RETURN_SLOT is the address that holds the return
 * address while the context is at the first instruction of a function. */
#define DH_SAVED_PC(machine) ((machine).gregs[REG_RIP])
#define DH_CONTEXT_PC(context) DH_SAVED_PC((context)->uc_mcontext)
#define DH_CONTEXT_SP(context) ((uint64_t)(context)->uc_mcontext.gregs[REG_RSP])
#define DH_CONTEXT_RESULT(context) ((context)->uc_mcontext.gregs[REG_RAX])
#define DH_ENTRY_RETURN_SLOT(context) DH_CONTEXT_SP(context)
#define DH_CONTEXT_PC_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RIP])
#define DH_CONTEXT_SP_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RSP])
#define DH_CONTEXT_FP_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RBP])

/* System calls that not every architecture has, as arguments for DH_SYSTEM_CALL. A seccomp filter allows the
 * ones that libc uses. The last macro lists those that start a process. */
#define DH_SYS_ACCESS(path, mode) access, path, mode
#define DH_SYS_DUP2(from, to) dup2, from, to
#define DH_SYS_READLINK(path, buffer, size) readlink, path, buffer, size
#define DH_SYS_UNLINK(path) unlink, path
#define DH_LEGACY_CLONE_SYSCALLS SYS_vfork

/* A va_list is passed in one integer register. These convert to and from that register's value. */
#define DH_VA_LIST_TO_WORD(list) ((long)(list))
#define DH_VA_LIST_FROM_WORD(word) ((void *)(word))

#define DH_JUMP_INSTRUCTION "jmp"
#define DH_SPIN_PAUSE() __builtin_ia32_pause()
/* Makes the compiler forget the value of a vector variable. */
#define DH_HIDE_VECTOR(variable) __asm__("" : "+x"(variable))

/* Defines a variadic function that calls `void *inspect(const long *words, const uint64_t *frame)`, and then
 * jumps to the function which that returns, with all arguments unchanged. `words` are the arguments that came
 * in integer registers. */
#define DH_VARIADIC_FUNCTION(name, inspect) \
    __asm__(".pushsection .text\n.globl " #name "\n.type " #name ", @function\n" #name ":\n.cfi_startproc\n" \
            "lea " #inspect "(%rip), %r11\njmp dh_variadic_trampoline\n" \
            ".cfi_endproc\n.size " #name ", . - " #name "\n.popsection");

/* Defines `name(reason, address, answer)`, a function that does nothing unless *answer is 2. It then makes a
 * call that does not return, and starts over with the reason `again`, the skipped return address, and an
 * answer of 1. gdb/dbgheap_gdb_stops.py says why. It is a C function so that it has a source line. */
#define DH_EVENT_FUNCTION(name, again) \
    __asm__(".pushsection .text.events, \"ax\"\n.type dh_leave_event, @function\ndh_leave_event:\n" \
            ".cfi_startproc\npop %rsi\nmovl $1, (%rdx)\nmov $" #again ", %edi\njmp dh_enter_event\n" \
            ".cfi_endproc\n.size dh_leave_event, . - dh_leave_event\n.popsection"); \
    __attribute__((naked, noinline)) void name(__attribute__((unused)) enum dh_event reason, \
                                               __attribute__((unused)) uint64_t address, \
                                               __attribute__((unused)) uint32_t *answer) \
    { \
        __asm__("dh_enter_event: cmpl $2, (%rdx)\nje 1f\nret\n1: call dh_leave_event\n2: ret\njmp 2b"); \
    }

enum { DH_DIRECTION_FLAG = 0x400, DH_TRAP_FLAG = 0x100 };

#endif
