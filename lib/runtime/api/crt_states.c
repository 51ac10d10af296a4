/* Checkpoints and dumps. */
#include "output/crt_text.h"
#include "runtime/api/entry.h"
#include "runtime/diagnostics/crt_dump.h"
#include "runtime/os/lock.h"

_CRT_DUMP_CLIENT _CrtSetDumpClient(_CRT_DUMP_CLIENT dump)
{
    return __atomic_exchange_n(&dh_crt_dump_client, dump, __ATOMIC_ACQ_REL);
}

_CRT_DUMP_CLIENT _CrtGetDumpClient(void)
{
    return __atomic_load_n(&dh_crt_dump_client, __ATOMIC_ACQUIRE);
}

void _CrtMemCheckpoint(_CrtMemState *state)
{
    if (!dh_crt_require(state != NULL, "state != nullptr", DH_CALL(__func__)))
        return;
    dh_crt_reclassify();
    bool taken = dh_lock();
    _CrtMemState now = {.pBlockHeader = _pFirstBlock,
                        .lHighWaterCount = dh_heap_descriptor.counters.peak_bytes,
                        .lTotalCount = dh_bytes_in_use(&dh_heap_descriptor.counters),
                        .lLatestRequest = _lRequestCurr - 1};
    memcpy(now.lCounts, dh_heap_descriptor.counters.blocks, sizeof now.lCounts);
    memcpy(now.lSizes, dh_heap_descriptor.counters.bytes, sizeof now.lSizes);
    dh_unlock_if(taken);
    *state = now;
}

int _CrtMemDifference(_CrtMemState *difference, const _CrtMemState *old, const _CrtMemState *now)
{
    if (!DH_REQUIRE(difference != NULL) || !DH_REQUIRE(old != NULL) || !DH_REQUIRE(now != NULL))
        return 0;
    _CrtMemState result = {.lHighWaterCount = now->lHighWaterCount - old->lHighWaterCount,
                           .lTotalCount = now->lTotalCount - old->lTotalCount};
    bool is_significant = false;
    for (unsigned type = 0; type < _MAX_BLOCKS; type++) {
        result.lCounts[type] = now->lCounts[type] - old->lCounts[type];
        result.lSizes[type] = now->lSizes[type] - old->lSizes[type];
        is_significant |= dh_crt_counts_as_leak(type) && (result.lCounts[type] || result.lSizes[type]);
    }
    *difference = result;
    return is_significant;
}

void _CrtMemDumpStatistics(const _CrtMemState *state)
{
    struct dh_call call = DH_CALL(__func__);
    if (!dh_crt_require(state != NULL, "state != nullptr", call))
        return;
    for (unsigned type = 0; type < _MAX_BLOCKS; type++)
        dh_crt_reportf(_CRT_WARN, call, DH_CRT_TYPE_TOTAL, state->lSizes[type], state->lCounts[type],
                       dh_crt_type_name(type));
    dh_crt_reportf(_CRT_WARN, call, DH_CRT_PEAK, state->lHighWaterCount);
    dh_crt_reportf(_CRT_WARN, call, DH_CRT_TOTAL, state->lTotalCount);
}

void _CrtMemDumpAllObjectsSince(const _CrtMemState *state)
{
    dh_crt_dump_objects(state ? (uint64_t)state->lLatestRequest : 0, NULL, DH_CALL(__func__));
}

int _CrtDumpMemoryLeaks(void)
{
    return dh_crt_dump_leaks(DH_CALL(__func__));
}

void _CrtDoForAllClientObjects(_CrtDoForAllClientObjectsCallback callback, void *context)
{
    if (dh_crt_require(callback != NULL, "callback != nullptr", DH_CALL(__func__)) &&
        (_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF))
        dh_crt_each_client(callback, context);
}
