/* Variables as `why` and `owners` see them: as roots, and as the operand. */
#ifndef DH_COMMANDS_VARIABLES_H
#define DH_COMMANDS_VARIABLES_H

#include "commands/session.h"
#include "inspect/roots.h"

/* The roots. Local variables come before the rest of the stacks, which is often stale, and a function's come
 * before those of the functions that it calls, which usually only borrow. */
struct dh_roots *dh_roots_with_locals(struct dh_session *session);

/* If the operand is an object outside the heap, returns its bytes. Otherwise the result is empty, and the
 * operand is for dh_operand_block. A local variable's name works without a debugger, and in any frame. */
struct dh_addr_range dh_operand_variable(struct dh_session *session, const struct dh_roots *roots);

#endif
