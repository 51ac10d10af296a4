/* The flags, the questions about single blocks, and the functions of <dbgheap.h> that go with them. */
#include "inspect/check.h"
#include "runtime/crt_report.h"
#include "runtime/damage.h"
#include "runtime/events.h"
#include "runtime/lock.h"
#include "runtime/self.h"

#include <dbgheap.h>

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
    return !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF) || dh_check_like_microsoft(DH_CALL("_CrtCheckMemory()"));
}

static void judge_headers(struct dh_heap *heap, void *verdict)
{
    dh_damages damages = {0};
    dh_check_heap(heap, &damages);
    DH_EACH(damage, &damages)
        if (damage->kind == DH_DAMAGED_HEADER || damage->victims || damage->offset < -nNoMansLandSize)
            *(int *)verdict = _HEAPBADNODE;
}

int _heapchk(void)
{
    struct dh_job job = {0};
    int verdict = _HEAPOK;
    dh_inspect(&job, judge_headers, &verdict);
    dh_job_deinit(&job);
    return verdict;
}

/* Copies the header of the listed block at `data`. A damaged one is made up from the record. */
static bool read_header(const void *data, _CrtMemBlockHeader *header)
{
    struct dh_place place;
    bool taken = dh_lock();
    bool found = dh_find_block(data, &place) && dh_is_listed(*place.record);
    if (found && dh_header_is_sound(dh_header_of(data), (uint64_t)dh_header_of(data), *place.record))
        *header = *dh_header_of(data);
    else if (found)
        *header = (_CrtMemBlockHeader){.nDataSize = dh_place_extent(place).size,
                                       .nBlockUse = place.record->type,
                                       .lRequest = (long)place.record->number};
    dh_unlock_if(taken);
    return found;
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
    return read_header(pointer, &header) ? header.nBlockUse : -1;
}

int _CrtIsMemoryBlock(const void *pointer, unsigned size, long *request, char **file, int *line)
{
    _CrtMemBlockHeader header;
    bool is_block =
        read_header(pointer, &header) && header.nBlockUse != _FREE_BLOCK && header.nDataSize == size;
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
    if (DH_REQUIRE(dh_use_is_valid(type)) && _CrtIsValidHeapPointer(data))
        dh_retype(data, type);
}

int dbgheap_ignore_block(const void *pointer)
{
    return dh_retype(pointer, _IGNORE_BLOCK);
}

void dbgheap_ignore_begin(void)
{
    dh_thread.ignore_depth++;
}

void dbgheap_ignore_end(void)
{
    dh_thread.ignore_depth -= dh_thread.ignore_depth > 0;
}

long dbgheap_allocation_number(void)
{
    return __atomic_load_n(&_lRequestCurr, __ATOMIC_RELAXED) - 1;
}
