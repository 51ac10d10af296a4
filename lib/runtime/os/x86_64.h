/* What the runtime needs to know about the processor. */
#ifndef DH_OS_X86_64_H
#define DH_OS_X86_64_H

#include "base/registers.h"

#include <linux/audit.h>
#include <signal.h>
#include <stdarg.h>
#include <ucontext.h>

enum { DH_DWARF_BP = 6, DH_DWARF_SP = DH_REGISTER_SP, DH_DWARF_RETURN = DH_REGISTER_PC };

#define DH_CONTEXT_PC_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RIP])
#define DH_CONTEXT_SP_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RSP])
#define DH_CONTEXT_BP_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RBP])
#define DH_SAVED_PC(machine) ((machine).gregs[REG_RIP])
#define DH_CONTEXT_SP(context) ((uint64_t)(context)->uc_mcontext.gregs[REG_RSP])
#define DH_SPIN_PAUSE() __builtin_ia32_pause()
#define DH_CONTEXT_PC(context) ((context)->uc_mcontext.gregs[REG_RIP])

/* In DWARF's order. */
void dh_context_registers(const ucontext_t *context, uint64_t registers[DH_REGISTER_COUNT]);
bool dh_is_callee_saved(int dwarf_register);
bool dh_fault_was_write(const ucontext_t *context);
bool dh_fault_was_fetch(const ucontext_t *context);

enum { DH_SYSTEM_CALL_ARGUMENTS = 6 };
#define DH_AUDIT_ARCHITECTURE AUDIT_ARCH_X86_64

/* Gives the kernel's own result. */
long dh_raw_syscall(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS]);

/* Makes the system call that a SIGSYS interrupted, from our own code, and stores its result in the context.
 */
void dh_redo_system_call(ucontext_t *context, long number);

/* Calls `work` on the stack that ends at `top`. Unwinders find their way back through it. */
void dh_call_on_stack(void *argument, void (*work)(void *argument), char *top);

/* The frame that the kernel built for a signal, from its return address to the saved vector registers. */
struct dh_signal_frame {
    uint64_t start;
    uint64_t end;
};
struct dh_signal_frame dh_signal_frame_of(const ucontext_t *context);

/* How far the frame has to move to lie where the kernel would have put it on the interrupted stack. */
int64_t dh_signal_frame_shift(const ucontext_t *context);

/* Moves the frame by `shift`, and calls `receive` on top of it, never to return: that ends by resuming the
 * context. */
typedef void (*dh_signal_handler)(int signal, siginfo_t *info, void *context);
typedef void (*dh_signal_receiver)(int signal, siginfo_t *info, ucontext_t *context,
                                   dh_signal_handler handler, uint64_t mask);
_Noreturn void dh_jump_to_handler(int signal, siginfo_t *info, ucontext_t *context, dh_signal_handler handler,
                                  uint64_t mask, dh_signal_receiver receive, int64_t shift);

/* The return address of a function started by makecontext. No call precedes it, so its table entry misleads.
 */
uint64_t dh_context_trampoline(void);

/* sigaction for the signals that glibc keeps to itself: what the kernel takes for a handler that runs with
 * all others blocked. */
struct dh_kernel_action {
    dh_signal_handler handler;
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
};
struct dh_kernel_action dh_kernel_action_for(dh_signal_handler handler);

/* Defines a variadic function that calls `void *inspect(const long *words, const uint64_t *frame)`, and then
 * jumps to what that returns with all arguments in place. `words` are the integer ones that came in
 * registers. */
#define DH_VARIADIC_FUNCTION(name, inspect) \
    __asm__(".pushsection .text\n.globl " #name "\n.type " #name ", @function\n" #name ":\n.cfi_startproc\n" \
            "lea " #inspect "(%rip), %r11\njmp dh_variadic_trampoline\n" \
            ".cfi_endproc\n.size " #name ", . - " #name "\n.popsection");

/* Inside `inspect`: the arguments after the first `named`. */
void dh_va_start_from_regs(va_list arguments, const long *words, const uint64_t *frame, unsigned named);

/* Defines a function that does nothing. If its third argument points to a 2, it leaves through a call that
 * never comes back, so that a debugger which steps over that call runs on to its next breakpoint. */
#define DH_EVENT_FUNCTION(name) \
    __asm__(".pushsection .text.events, \"ax\"\n.globl " #name "\n.type " #name ", @function\n" #name \
            ":\n.cfi_startproc\n" \
            "cmpl $2, (%rdx)\nje 1f\nret\n1: call dh_leave_event\nud2\n.cfi_endproc\n.size " #name \
            ", . - " #name "\n" \
            ".type dh_leave_event, @function\ndh_leave_event:\n.cfi_startproc\nadd $8, " \
            "%rsp\nret\n.cfi_endproc\n" \
            ".size dh_leave_event, . - dh_leave_event\n.popsection");

#endif
