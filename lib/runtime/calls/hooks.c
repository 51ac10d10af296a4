#include "runtime/calls/hooks.h"

#include "output/crt_text.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/stacks/unwind.h"

static int allow_all(int operation, void *data, size_t size, int type, long args, const unsigned char *file,
                     int line)
{
    (void)operation, (void)data, (void)size, (void)type, (void)args, (void)file, (void)line;
    return 1;
}

static _CRT_ALLOC_HOOK hook = allow_all;

_CRT_ALLOC_HOOK dh_alloc_hook(void)
{
    return __atomic_load_n(&hook, __ATOMIC_ACQUIRE);
}

_CRT_ALLOC_HOOK dh_set_alloc_hook(_CRT_ALLOC_HOOK replacement)
{
    bool taken = dh_lock();
    _CRT_ALLOC_HOOK previous = __atomic_exchange_n(&hook, replacement, __ATOMIC_ACQ_REL);
    dh_slow_path_flags = replacement && replacement != allow_all
                             ? dh_slow_path_flags | DH_HAS_ALLOC_HOOK
                             : dh_slow_path_flags & ~(unsigned)DH_HAS_ALLOC_HOOK;
    dh_unlock_if(taken);
    return previous;
}

static bool hook_allows(int operation, void *data, const struct dh_alloc_args *args, long number)
{
    _CRT_ALLOC_HOOK current = dh_alloc_hook();
    if (!(dh_slow_path_flags & DH_HAS_ALLOC_HOOK) || !current || dh_tls.internal_depth ||
        dh_is_reentered(dh_tls.in_alloc_hook))
        return true;
    int saved = errno;
    dh_tls.in_alloc_hook = &saved;
    int allowed = current(operation, data, args->size, args->block_type, number,
                          (const unsigned char *)args->file, args->line);
    dh_tls.in_alloc_hook = NULL;
    errno = saved;
    return allowed != 0;
}

static bool report_veto(const char *operation, const struct dh_alloc_args *args, struct dh_call call)
{
    if (args->file)
        dh_crt_reportf(_CRT_WARN, call, DH_CRT_VETO_AT, operation, args->file, args->line);
    else
        dh_crt_reportf(_CRT_WARN, call, DH_CRT_VETO, operation);
    return false;
}

bool dh_hook_allows_allocation(const struct dh_alloc_args *args, void *old, long number, struct dh_call call)
{
    return hook_allows(old ? _HOOK_REALLOC : _HOOK_ALLOC, old, args, number) ||
           report_veto(old ? "re-allocation" : "allocation", args, call);
}

bool dh_hook_allows_free(void *data, struct dh_dealloc_info dealloc, struct dh_call call)
{
    if (!(dh_slow_path_flags & DH_HAS_ALLOC_HOOK))
        return true;
    struct dh_alloc_args args = {.block_type = dealloc.block_type};
    _CrtMemBlockHeader header;
    if (dealloc.block_type == _UNKNOWN_BLOCK && dh_read_header(data, &header))
        args.block_type = header.nBlockUse;
    return hook_allows(_HOOK_FREE, data, &args, 0) || report_veto("free", &args, call);
}
