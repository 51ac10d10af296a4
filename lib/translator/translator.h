/* The binary translator, which lets the runtime see every load and store of the program.
 *
 * A thread that has entered it runs copies of the program's code from a code cache. Before each memory access
 * the copy tests the shadow: a bitmap with one bit for each byte of the address space. If a bit is set, the
 * translator calls its client.
 *
 * The stack, the registers and the signal contexts always hold the program's own addresses. So a thread can
 * leave the cache between any two instructions and run on natively, and all that is lost is checks. That is
 * the answer to everything that the translator cannot do.
 *
 * The translator never allocates and takes no lock of the runtime, since it may be translating their code. */
#ifndef DH_TRANSLATOR_TRANSLATOR_H
#define DH_TRANSLATOR_TRANSLATOR_H

#include "arch/arch.h"
#include "base/basics.h"
#include "base/mappings.h"
#include "format/layout.h"

/* Bytes that an instruction is about to access. */
struct dh_memory_access {
    uint64_t address;
    uint64_t length;
    unsigned width; /* of each single load or store; a `rep` instruction makes many */
    bool is_write;
    bool is_read;
};

enum dh_access_verdict {
    DH_ACCESS_IS_VALID,
    DH_ACCESS_IS_BAD,
    DH_ACCESS_STOPS, /* it is bad, and the thread must run it natively, where a debugger will stop it */
};

struct dh_translator_client {
    /* These two are called during translation, and must take no lock. `from` is the direct jump that leads to
     * `code`, or 0. */
    bool (*is_checked)(uint64_t code, uint64_t from);
    bool (*has_frame_pointer)(uint64_t code);
    /* The instruction at the context's pc may touch marked bytes, and runs afterwards. The call is native, on
     * a stack of the translator's, with all signals blocked. */
    enum dh_access_verdict (*on_access)(ucontext_t *context, const struct dh_memory_access *accesses,
                                        size_t count);
    /* The starting thread's copy of a thread-local flag. It is cleared in a thread that has to run natively.
     * The client then calls dh_translator_rejoin when it next has control. */
    bool *has_joined;
    /* Translation has ended in all threads. With `needs_address_space`, the client stops using the shadow and
     * calls dh_translator_release. */
    void (*on_stop)(bool needs_address_space);
    uint64_t (*find_symbol)(const char *name);
    /* Whether only the first byte of an aligned load of 8 bytes or more is checked. */
    bool allows_partial_loads;
    /* Code on which every debugger keeps a breakpoint while the program runs. */
    uint64_t debugger_hook;
    /* Signal handlers in here call dh_translator_recover themselves. The translator wraps all others. */
    struct dh_addr_range own_code;
};

/* Reserves the cache and the shadow. Returns NULL, or why there can be no translation. */
const char *dh_translator_start(const struct dh_translator_client *client);
/* The byte at index N holds the bits of the addresses 8N to 8N + 7, lowest first. */
uint8_t *dh_translator_shadow(void);
/* What readers need in order to map the cache back to the program. */
const struct dh_translation *dh_translator_map(void);
/* The address space that the translator has reserved. Some ranges may be empty. */
enum { DH_TRANSLATOR_RANGES = 8 };
struct dh_addr_range dh_translator_range(size_t index);

/* Moves this thread into the cache: the call returns into translated code. Does nothing without a translator.
 */
void dh_translator_enter(void);
/* The opposite, for the runtime's own long jobs. Returns whether the thread was in the cache. */
bool dh_translator_leave(void);
/* Leaves it in a signal handler, so that the thread resumes at `pc` natively, where a debugger can stop it.
 */
void dh_translator_leave_at(uint64_t pc);
/* Enters the cache for the first time in this thread, or after it had to run natively. */
void dh_translator_rejoin(void);

/* From now on, translated code overwrites no dead register, which is slower. Faults then show even those that
 * the program was about to overwrite. With `watches_code`, code is also compared with its source each time
 * that it runs, so that a debugger's breakpoints work. */
void dh_translator_preserve_registers(bool watches_code);
/* Ends translation in all threads, for a reason that dh_translator_gap will give. */
void dh_translator_stop(const char *reason);
/* Gives most of the address space back. Only for the client's on_stop. */
void dh_translator_release(void);
/* Why some of the program's code has run natively, or NULL if none has. */
const char *dh_translator_gap(void);
void dh_translator_reset_in_child(void);

/* Whether the code goes on to mask the value that the instruction at `pc` loads down to its first `bytes`
 * bytes. Only for the client's on_access. */
bool dh_is_load_masked(uint64_t pc, uint64_t bytes);

enum dh_interrupted {
    DH_IN_NATIVE_CODE,
    DH_IN_CACHE,     /* the context now holds the program's state; enter the cache before resuming it */
    DH_IN_OWN_FAULT, /* the signal was the translator's, and the handler must return at once */
};
/* The first thing that a signal handler does. */
enum dh_interrupted dh_translator_recover(int signal, siginfo_t *info, ucontext_t *context);
/* Calls one of the program's handlers, translated unless this thread has left the cache. */
void dh_translator_run_handler(int signal, siginfo_t *info, void *context, dh_signal_handler handler);

#endif
