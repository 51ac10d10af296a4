/* The text of stack traces. Unless dh_text.in_full is set, names are shortened and library frames are
 * folded. */
#ifndef DH_OUTPUT_STACK_TEXT_H
#define DH_OUTPUT_STACK_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

/* "users.c:12", or "libc.so.6+0x1234" without a source line. */
void dh_write_frame_position(struct dh_text *text, const struct dh_frame *frame);
/* The function's name, or the frame's position if that is unknown. */
void dh_write_frame_label(struct dh_text *text, const struct dh_frame *frame);
/* Both: "make_user users.c:12". */
void dh_write_site(struct dh_text *text, const struct dh_frame *frame);
/* A frame on each line, indented by four. */
void dh_write_stack(struct dh_text *text, const struct dh_stack_trace *trace);
/* Writes the stacks at which a block was freed and allocated. `freeing_thread` is 0 if unknown. */
void dh_write_block_history(struct dh_text *text, const struct dh_block_info *block, uint32_t freeing_thread);
/* The user's function and line that allocated a block, on one line. */
void dh_write_allocation_site(struct dh_text *text, const struct dh_block_info *block);

/* If the user frame has no line number, says why and what to do about it. `explained` collects the modules,
 * so that each is mentioned once. */
void dh_explain_missing_lines(struct dh_text *text, const struct dh_stack_trace *trace,
                              struct dh_map *explained);

#endif
