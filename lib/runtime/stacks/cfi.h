/* Reads call frame information (CFI) from .eh_frame. It reduces the entry for one address to a rule for the
 * stack pointer, the frame pointer and the return address. */
#ifndef DH_STACKS_CFI_H
#define DH_STACKS_CFI_H

#include <stdint.h>

/* How to find the canonical frame address (CFA), which is the caller's stack pointer. */
enum dh_cfa_rule {
    DH_CFA_FROM_SP,
    DH_CFA_FROM_BP,
    DH_CFA_REALIGNED, /* the CFA is saved in the frame, and the frame pointer points at the caller's */
    DH_CFA_SIGNAL,    /* a ucontext_t lies at the stack pointer */
    DH_CFA_END,
    DH_CFA_UNSUPPORTED, /* needs libgcc's unwinder */
};

struct dh_frame_rule {
    enum dh_cfa_rule step;
    int64_t cfa_offset;
    int64_t bp_offset; /* of the saved frame pointer from the CFA; 0 if it is unchanged */
    uint64_t function; /* where the function starts, or 0 */
};

/* `index` is the module's .eh_frame_hdr, or NULL. */
struct dh_frame_rule dh_cfi_rule(const void *index, uint64_t address);
/* Where the last function at or before `address` starts, or 0. */
uint64_t dh_cfi_function(const void *index, uint64_t address);

#endif
