#include "runtime/os/descriptor.h"

_CrtMemBlockHeader *_pFirstBlock;
_CrtMemBlockHeader *_pLastBlock;
/* Every heap call reads the flags, so they get a cache line apart from the allocation counter. */
_Alignas(64) long _lRequestCurr = 1;
_Alignas(64) int _crtDbgFlag = _CRTDBG_ALLOC_MEM_DF;
long _crtBreakAlloc = -1;

struct dh_rt_module;
uint64_t *dh_stack_chunks[DH_STACK_CHUNKS];
struct dh_rt_module *dh_modules[DH_MAX_MODULES];

extern const char __ehdr_start[] DH_HIDDEN;
extern const char _end[] DH_HIDDEN;

#define FIELD(name) offsetof(_CrtMemBlockHeader, name)

struct dh_descriptor dh_heap_descriptor __attribute__((aligned(64))) = {
    .magic = DH_MAGIC,
    .version = DH_LAYOUT_VERSION,
    .size = sizeof dh_heap_descriptor,
    .self = (uint64_t)&dh_heap_descriptor,
    .header_offsets = {FIELD(pBlockHeaderNext), FIELD(pBlockHeaderPrev), FIELD(szFileName), FIELD(nLine),
                       FIELD(nAllocStack), FIELD(nDataSize), FIELD(nBlockUse), FIELD(nFreeStack),
                       FIELD(lRequest), FIELD(nChecksum), FIELD(gap), DH_HEADER_SIZE},
    .first_block = (uint64_t)&_pFirstBlock,
    .last_block = (uint64_t)&_pLastBlock,
    .next_number = (uint64_t)&_lRequestCurr,
    .flags = (uint64_t)&_crtDbgFlag,
    .break_number = (uint64_t)&_crtBreakAlloc,
    .image_start = (uint64_t)__ehdr_start,
    .image_end = (uint64_t)_end,
    .stack_chunks = (uint64_t)dh_stack_chunks,
    .modules = (uint64_t)dh_modules,
};
extern struct dh_descriptor _dbgheap_descriptor __attribute__((alias("dh_heap_descriptor")));

_Static_assert(DH_TYPE_NORMAL == _NORMAL_BLOCK && DH_TYPE_CRT == _CRT_BLOCK &&
                   DH_TYPE_IGNORE == _IGNORE_BLOCK && DH_TYPE_CLIENT == _CLIENT_BLOCK &&
                   DH_TYPE_COUNT == _MAX_BLOCKS,
               "the format uses Microsoft's block types");
