/* What the runtime publishes for debuggers and the engine: Microsoft's variables, and the heap descriptor. */
#ifndef DH_OS_DESCRIPTOR_H
#define DH_OS_DESCRIPTOR_H

#include "base/basics.h"
#include "format/layout.h"

#include <crtdbg.h>

/* These are accessed through the GOT, so that a copy relocation in the program is honoured. */
#undef _crtDbgFlag
#undef _crtBreakAlloc
extern int _crtDbgFlag;
extern long _crtBreakAlloc;

/* A hidden alias of the exported descriptor, which needs no GOT access. */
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
