/* The code that tests the shadow before a block's memory accesses. There are two kinds.
 *
 * A quick check covers all nearby accesses through the same registers with one test. It may fail although
 * they are all valid, and then leads to a careful block: a second translation of the next few instructions,
 * with a precise check for each access. Only when a precise check fails is the client called. */
#ifndef DH_TRANSLATOR_CHECKS_H
#define DH_TRANSLATOR_CHECKS_H

#include "block.h"

struct dh_quick_check {
    struct dh_rm at;         /* of the first access */
    uint8_t position;        /* the instruction before which it runs */
    uint8_t first;           /* the instruction that makes the first access */
    uint8_t alignment;       /* that the test assumes of `at`, and verifies */
    bool is_valid;           /* while planning: its registers are unchanged, so it can cover more */
    unsigned __int128 bytes; /* a bit for each, from DH_CHECK_REACH before `at` */
};
enum { DH_CHECK_REACH = 56 };

struct dh_check_plan {
    size_t count;
    struct dh_quick_check checks[2 * DH_BLOCK_LENGTH_MAX];
};

void dh_plan_quick_checks(const struct dh_source_block *block, struct dh_check_plan *plan);
/* Emits the checks that go before instruction `index`. Without a plan, they are all precise. */
void dh_emit_checks(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index,
                    const struct dh_check_plan *plan);

#endif
