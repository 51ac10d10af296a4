/* Microsoft's functions for the flags, the allocation hook, heap checks and queries about one block. */
#include "inspect/check.h"
#include "runtime/api/entry.h"
#include "runtime/calls/call_events.h"
#include "runtime/calls/hooks.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"

enum {
    VALID_FLAGS = _CRTDBG_ALLOC_MEM_DF | _CRTDBG_DELAY_FREE_MEM_DF | _CRTDBG_CHECK_ALWAYS_DF |
                  _CRTDBG_CHECK_CRT_DF | _CRTDBG_LEAK_CHECK_DF,
};

static size_t fill_threshold = SIZE_MAX;

int *__p__crtDbgFlag(void)
{
    return &_crtDbgFlag;
}

long *__p__crtBreakAlloc(void)
{
    return &_crtBreakAlloc;
}

int _CrtSetDbgFlag(int flags)
{
    if (flags == _CRTDBG_REPORT_FLAG || !DH_REQUIRE((flags & 0xFFFF & ~VALID_FLAGS) == 0))
        return _crtDbgFlag;
    dh_restart_check_period();
    return __atomic_exchange_n(&_crtDbgFlag, flags, __ATOMIC_RELAXED);
}

long _CrtSetBreakAlloc(long request)
{
    return __atomic_exchange_n(&_crtBreakAlloc, request, __ATOMIC_RELAXED);
}

_CRT_ALLOC_HOOK _CrtGetAllocHook(void)
{
    return dh_alloc_hook();
}

_CRT_ALLOC_HOOK _CrtSetAllocHook(_CRT_ALLOC_HOOK hook)
{
    return dh_set_alloc_hook(hook);
}

size_t _CrtSetDebugFillThreshold(size_t threshold)
{
    return __atomic_exchange_n(&fill_threshold, threshold, __ATOMIC_RELAXED);
}

size_t _CrtGetDebugFillThreshold(void)
{
    return fill_threshold;
}

int _CrtCheckMemory(void)
{
    return !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF) || dh_crt_check_memory(DH_CALL("_CrtCheckMemory()"));
}

static void check_headers(struct dh_heap *heap, void *result)
{
    dh_damages damages = {0};
    dh_check_heap(heap, &damages);
    DH_EACH(damage, &damages)
        if (damage->kind == DH_DAMAGED_HEADER || damage->victims || damage->offset < -nNoMansLandSize)
            *(int *)result = _HEAPBADNODE;
}

int _heapchk(void)
{
    int result = _HEAPOK;
    dh_with_heap(NULL, check_headers, &result);

    return result;
}

int _CrtIsValidPointer(const void *pointer, unsigned size, int writable)
{
    (void)size, (void)writable;
    return pointer != NULL;
}

int _CrtIsValidHeapPointer(const void *pointer)
{
    return _CrtReportBlockType(pointer) != -1;
}

int _CrtReportBlockType(const void *pointer)
{
    _CrtMemBlockHeader header;
    return dh_read_header(pointer, &header) ? header.nBlockUse : -1;
}

int _CrtIsMemoryBlock(const void *pointer, unsigned size, long *request, char **file, int *line)
{
    _CrtMemBlockHeader header;
    bool is_block =
        dh_read_header(pointer, &header) && header.nBlockUse != _FREE_BLOCK && header.nDataSize == size;
    if (request)
        *request = is_block ? header.lRequest : 0;
    if (file)
        *file = is_block ? (char *)header.szFileName : NULL;
    if (line)
        *line = is_block ? header.nLine : 0;
    return is_block;
}

void _CrtSetDbgBlockType(void *data, int type)
{
    if (DH_REQUIRE(dh_block_type_is_valid(type)) && _CrtIsValidHeapPointer(data))
        dh_set_block_type(data, type);
}
