/* Everything that depends on the processor. A port adds a folder with its own defs.h and the functions below.
 * Any part of dbgheap may use defs.h. The functions are linked only into the runtime. */
#ifndef DH_ARCH_ARCH_H
#define DH_ARCH_ARCH_H

#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/user.h>
#include <ucontext.h>

#ifdef __x86_64__
#include "arch/x86_64/defs.h"
#endif

/* Calls and system calls. */

enum { DH_SYSTEM_CALL_ARGUMENTS = 6 };
/* Returns the kernel's result, which is a negated errno on failure. */
long dh_raw_syscall(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS]);
/* The arguments of the system call that raised a SIGSYS. Its result goes in DH_CONTEXT_RESULT. */
void dh_system_call_arguments(const ucontext_t *context, long arguments[DH_SYSTEM_CALL_ARGUMENTS]);
/* Calls `work` on the stack that ends at `top`. Unwinders can walk back through the switch. */
void dh_call_on_stack(void *argument, void (*work)(void *argument), char *top);
/* For the `inspect` function of DH_VARIADIC_FUNCTION: starts a va_list after the first `named` arguments. */
void dh_va_start_from_regs(va_list arguments, const long *words, const uint64_t *frame, unsigned named);
/* The return address of a function started by makecontext. No call precedes it, so unwinding stops. */
uint64_t dh_context_trampoline(void);
bool dh_is_callee_saved(int dwarf_register);

/* Signal contexts and frames. */

/* One general register by its DWARF number, and a copy of all in that order. */
uint64_t *dh_context_register(ucontext_t *context, unsigned number);
void dh_context_registers(const ucontext_t *context, uint64_t registers[DH_REGISTER_COUNT]);
void dh_restore_general_registers(ucontext_t *context, const mcontext_t *saved);
/* Makes a context that is in the call which made `frame`. It has only the registers that an unwinder needs.
 */
void dh_context_of_caller(ucontext_t *context, const uint64_t *frame);
bool dh_fault_was_write(const ucontext_t *context);
bool dh_fault_was_fetch(const ucontext_t *context);

/* The frame that the kernel built for a signal. The vector registers are saved from `vectors` to `end`. */
struct dh_signal_frame {
    uint64_t start;
    uint64_t vectors;
    uint64_t end;
};
struct dh_signal_frame dh_signal_frame_of(const ucontext_t *context);
/* How far the frame must move to lie where the kernel would have put it on the interrupted stack. */
int64_t dh_signal_frame_shift(const ucontext_t *context);

typedef void (*dh_signal_handler)(int signal, siginfo_t *info, void *context);
typedef void (*dh_signal_receiver)(int signal, siginfo_t *info, ucontext_t *context,
                                   dh_signal_handler handler, uint64_t mask);
/* Moves the frame by `shift`, and jumps to `receive` on top of it. When that returns, the context resumes. */
_Noreturn void dh_jump_to_handler(int signal, siginfo_t *info, ucontext_t *context, dh_signal_handler handler,
                                  uint64_t mask, dh_signal_receiver receive, int64_t shift);

/* The kernel's own struct sigaction, for the signals that glibc's sigaction refuses. */
struct dh_kernel_action {
    dh_signal_handler handler;
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
};
/* An action that runs `handler` with all signals blocked. */
struct dh_kernel_action dh_kernel_action_for(dh_signal_handler handler);

/* Machine code. */

/* Whether the code in [start, start + size) is short and has a jump to `destination`. */
bool dh_code_jumps_to(uint64_t start, size_t size, uint64_t destination);
/* Whether a function starts as unoptimised ones do: it makes a frame, and stores its first argument there. */
bool dh_code_spills_argument(const uint8_t *function);
bool dh_is_breakpoint(const uint8_t *code);
bool dh_is_masked_store(const uint8_t *code);
/* The length of a store instruction, or 0 if it cannot run from another address. */
size_t dh_store_length(const uint8_t *code);
/* Writes a copy of an instruction, followed by one that raises SIGSEGV. */
void dh_displace_instruction(uint8_t *to, const uint8_t *code, size_t length);

/* The size of the access that a context is about to make, or 0 if that is not known. */
unsigned dh_access_width(const ucontext_t *context);
/* The registers from which that access takes its address, with a bit for each DWARF number. */
uint32_t dh_address_registers(const ucontext_t *context);

/* Turns single-stepping on or off in a context, once it resumes. */
void dh_set_stepping(ucontext_t *context, bool is_on);
/* The same in this thread, at once. Returns whether it was on. */
bool dh_set_own_stepping(bool is_on);
/* Whether the next instruction is a system call after which a trap could be fatal: one that blocks signals,
 * or starts a process. */
bool dh_is_unsafe_to_step(const ucontext_t *context);

#endif
