/* What the runtime publishes for readers: the exported variables, and the descriptor that leads to all else.
 */
#ifndef DH_OS_DESCRIPTOR_H
#define DH_OS_DESCRIPTOR_H

#include "base/basics.h"
#include "format/layout.h"

#include <crtdbg.h>

/* The variables themselves. They are reached through the GOT, so a program's copy relocation is honoured. */
#undef _crtDbgFlag
#undef _crtBreakAlloc
extern int _crtDbgFlag;
extern long _crtBreakAlloc;

/* The exported descriptor, under a name that binds directly. */
extern struct dh_descriptor dh_heap_descriptor DH_HIDDEN;

/* The tables that it points to. stacks/ fills them. */
struct dh_rt_module;
extern uint64_t *dh_stack_chunks[DH_STACK_CHUNKS] DH_HIDDEN;
extern struct dh_rt_module *dh_modules[DH_MAX_MODULES] DH_HIDDEN;

DH_INLINE bool dh_is_own_code(uint64_t address)
{
    return address >= dh_heap_descriptor.image_start && address < dh_heap_descriptor.image_end;
}

#endif
