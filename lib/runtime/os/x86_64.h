/* What the runtime needs to know about the processor. */
#ifndef DH_OS_X86_64_H
#define DH_OS_X86_64_H

#include "base/registers.h"

#include <signal.h>
#include <ucontext.h>

enum { DH_DWARF_BP = 6, DH_DWARF_SP = DH_REGISTER_SP, DH_DWARF_RETURN = DH_REGISTER_PC };
enum { DH_FAULTING_INSTRUCTION = 0xF4 /* hlt */ };

#define DH_CONTEXT_PC_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RIP])
#define DH_CONTEXT_SP_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RSP])
#define DH_CONTEXT_BP_OFFSET offsetof(ucontext_t, uc_mcontext.gregs[REG_RBP])
#define DH_SAVED_PC(machine) ((machine).gregs[REG_RIP])
#define DH_SPIN_PAUSE() __builtin_ia32_pause()
#define DH_CONTEXT_PC(context) ((context)->uc_mcontext.gregs[REG_RIP])

/* In DWARF's order. */
void dh_context_registers(const ucontext_t *context, uint64_t registers[DH_REGISTER_COUNT]);
bool dh_is_callee_saved(int dwarf_register);
bool dh_fault_was_write(const ucontext_t *context);
bool dh_fault_was_fetch(const ucontext_t *context);

/* Makes the system call that a SIGSYS interrupted, from our own code, and stores its result in the context.
 */
void dh_redo_system_call(ucontext_t *context, long number);

/* The return address of a function started by makecontext. No call precedes it, so its table entry misleads.
 */
uint64_t dh_context_trampoline(void);

/* Whether the code in [start, start + size) has a jump to `destination`. */
bool dh_code_jumps_to(uint64_t start, size_t size, uint64_t destination);

/* The length of an instruction that writes to the heap, or 0 if it is not one that can run at another
 * address. */
size_t dh_store_length(const uint8_t *code);

bool dh_is_masked_store(const uint8_t *code);

/* sigaction for the signals that glibc keeps to itself. Returns the previous handler. */
typedef void (*dh_signal_handler)(int signal, siginfo_t *info, void *context);
dh_signal_handler dh_install_reserved_handler(int signal, dh_signal_handler handler);

#endif
