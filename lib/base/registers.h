/* A stopped thread, as every reader of a process describes it. */
#ifndef DH_BASE_REGISTERS_H
#define DH_BASE_REGISTERS_H

#include "base/arena.h"

/* x86-64's general registers, in DWARF's order. */
enum { DH_REGISTER_RCX = 2, DH_REGISTER_SP = 7, DH_REGISTER_PC = 16, DH_REGISTER_COUNT = 17 };
enum { DH_RED_ZONE = 128 };

struct dh_thread_regs {
    uint64_t id;
    uint64_t pointer;  /* the thread pointer, or 0 if unknown */
    uint64_t red_zone; /* bytes below the stack pointer that may be in use */
    uint64_t registers[DH_REGISTER_COUNT];
    uint64_t vectors_start; /* where its vector registers are saved, if they are */
    uint64_t vectors_end;
};

typedef DH_ARRAY(struct dh_thread_regs) dh_threads;

const char *dh_register_name(int index);

/* Whether a thread was waiting in the kernel, and so has nothing in flight below its stack pointer. */
bool dh_is_in_system_call(const struct dh_thread_regs *thread);

#endif
