/* The text of leak reports. */
#ifndef DH_OUTPUT_LEAK_TEXT_H
#define DH_OUTPUT_LEAK_TEXT_H

#include "output/error_text.h"

/* The entries to show, biggest total first. Indirect leaks that are listed under a direct leak get no entry
 * of their own. */
dh_block_groups dh_leak_entries(const struct dh_text *text, const dh_block_groups *leaks);

/* What follows an amount, such as " lost". */
const char *dh_leak_kind_phrase(enum dh_leak_kind kind);
/* "96 bytes in 3 blocks lost: {1} {2} {3}", without a newline. */
void dh_write_leak_headline(struct dh_text *text, const struct dh_block_group *leak);
void dh_write_leak_details(struct dh_text *text, const struct dh_block_group *leak);

/* Writes at most `limit` entries, or all if that is 0. It then says what was left out, and that `option`
 * would show it. */
void dh_write_leaks(struct dh_text *text, const dh_block_groups *leaks, const struct dh_hints *hints,
                    size_t limit, const char *option);

void dh_write_peak(struct dh_text *text, const struct dh_peak *peak, const struct dh_hints *hints);

#endif
