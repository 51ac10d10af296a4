/* Whether each thread and the process as a whole run from the cache. */
#ifndef DH_TRANSLATOR_STATE_H
#define DH_TRANSLATOR_STATE_H

#include "cache.h"

/* Why some accesses were not checked. For all but the last, a thread has run natively. */
enum dh_gap {
    DH_NO_GAP,
    DH_GAP_UNKNOWN_INSTRUCTION,
    DH_GAP_UNREADABLE_CODE,
    DH_GAP_BREAKPOINT,
    DH_GAP_SINGLE_STEPPING,
    DH_GAP_FOREIGN_THREAD,
    DH_GAP_NESTED_HANDLER,
    DH_GAP_TOO_MANY_ERRORS,
    DH_GAP_COUNT,
};

#define DH_SEGMENTS_REASON "the program uses the GS register, or changes FS"

/* `enter_routine` returns into the cache. */
void dh_begin_translation(const uint8_t *enter_routine);
bool dh_is_translating(void);
/* Ends translation in all threads, and tells the client. The caller is in the translator, without the lock.
 */
void dh_end_translation(const char *reason, bool needs_address_space);

/* dh_translator_preserve_registers, for a caller that is in the translator, without the lock. */
void dh_preserve_registers(bool watches_code);

/* Notes that this thread goes on natively at `pc`, and returns that. */
uint64_t dh_go_native(enum dh_gap gap, uint64_t pc);
/* Takes that back, since the thread has run no instruction natively after all. */
void dh_cancel_gap(void);
/* Notes a gap that some other thread has. */
void dh_count_gap(enum dh_gap gap);
/* Code that ran natively may have started a thread that has no thread-local storage of its own. */
bool dh_may_share_spill_area(void);

/* Where this thread goes on in order to run the code at `pc`: in the cache, or else at `pc`. Unless `exit` is
 * 0, it is linked there. The caller is in the translator, without the lock. */
uint64_t dh_find_continuation(uint64_t pc, uint32_t exit);

#endif
