/* Stacks for people. Unless the text is wanted in full, names are short and library frames are folded. */
#ifndef DH_OUTPUT_STACK_TEXT_H
#define DH_OUTPUT_STACK_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

/* "users.c:12", or "libc.so.6+0x1234" without a source line. */
void dh_write_frame_position(struct dh_text *text, const struct dh_frame *frame);
/* The function, or else the place. */
void dh_write_frame_label(struct dh_text *text, const struct dh_frame *frame);
/* A frame on each line, indented by four. */
void dh_write_stack(struct dh_text *text, const struct dh_stack_trace *trace);
/* Where a block was freed, by a thread unless that is 0, and where it was allocated. */
void dh_write_block_history(struct dh_text *text, const struct dh_block_info *block, uint32_t freeing_thread);
/* The user's function and line that allocated a block, on one line. */
void dh_write_allocation_site(struct dh_text *text, const struct dh_block_info *block);

/* Says why the user's frame has no line, and what to do, once for each module that is not yet in `told`. */
void dh_explain_missing_lines(struct dh_text *text, const struct dh_stack_trace *trace,
                              struct dh_map *explained);

#endif
