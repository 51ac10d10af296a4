#include "runtime/events.h"

#include "report/crt_text.h"
#include "runtime/crt_report.h"
#include "runtime/damage.h"
#include "runtime/debugger.h"
#include "runtime/findings_file.h"
#include "runtime/lock.h"
#include "runtime/reentry.h"
#include "runtime/sites.h"

static int allow_all(int operation, void *data, size_t size, int type, long request,
                     const unsigned char *file, int line)
{
    (void)operation, (void)data, (void)size, (void)type, (void)request, (void)file, (void)line;
    return 1;
}

static _CRT_ALLOC_HOOK hook = allow_all;
static unsigned calls_since_check;
static uint64_t failed_number;

_CRT_ALLOC_HOOK _CrtGetAllocHook(void)
{
    return __atomic_load_n(&hook, __ATOMIC_ACQUIRE);
}

_CRT_ALLOC_HOOK _CrtSetAllocHook(_CRT_ALLOC_HOOK replacement)
{
    bool taken = dh_lock();
    _CRT_ALLOC_HOOK previous = __atomic_exchange_n(&hook, replacement, __ATOMIC_ACQ_REL);
    dh_attention = replacement && replacement != allow_all ? dh_attention | DH_HOOKED
                                                           : dh_attention & ~(unsigned)DH_HOOKED;
    dh_unlock_if(taken);
    return previous;
}

void dh_events_init(void)
{
    const struct dh_options *options = &dh_settings;
    if (dh_process.is_child)
        dh_events_reset_in_child();
    if (options->break_alloc)
        _crtBreakAlloc = (long)options->break_alloc;
    _crtDbgFlag |= (int)(options->check_every << 16) | (options->delay_free ? _CRTDBG_DELAY_FREE_MEM_DF : 0);
    if (options->fail_alloc || options->guard_pages.enabled || options->watch || options->watch_site ||
        options->fail_site || options->list_sites)
        dh_attention |= DH_OPTION_EVENTS;
}

void dh_events_reset_in_child(void)
{
    if (_crtBreakAlloc == (long)dh_settings.break_alloc)
        _crtBreakAlloc = -1;
    dh_settings.break_alloc = dh_settings.fail_alloc = dh_settings.fail_site = dh_settings.list_sites = 0;
    if (!dh_settings.watch_site)
        dh_settings.watch = 0;
    if (dh_state.requests.any && !dh_debugger_is_attached())
        dh_state.requests.any = 0;
}

void dh_restart_check_period(void)
{
    __atomic_store_n(&calls_since_check, 0, __ATOMIC_RELAXED);
}

void dh_count_heap_call(struct dh_call call)
{
    unsigned flags = (unsigned)_crtDbgFlag;
    unsigned period = flags & _CRTDBG_CHECK_ALWAYS_DF ? 1 : flags >> 16;
    if (DH_LIKELY(!period) || !(flags & _CRTDBG_ALLOC_MEM_DF) || dh_thread.private_depth ||
        dh_is_reentered(dh_thread.in_check) ||
        __atomic_add_fetch(&calls_since_check, 1, __ATOMIC_RELAXED) < period)
        return;
    dh_restart_check_period();
    if (dh_lock_is_mine())
        return;
    dh_thread.in_check = &call;
    if (dh_process.preloaded || dh_option_was_given(&dh_settings, "on-error"))
        dh_settle_all_damage((struct dh_call){call.frame, "a periodic check"});
    else if (!dh_check_like_microsoft((struct dh_call){call.frame, "a periodic check"}))
        dh_crt_complain(_CRT_ASSERT, call, "_CrtCheckMemory()");
    dh_thread.in_check = NULL;
}

static bool is_listed(const uint64_t *numbers, uint64_t number)
{
    for (size_t i = 0; dh_state.requests.any && i < DH_MAX_REQUESTS && numbers[i]; i++)
        if (numbers[i] == number)
            return true;
    return false;
}

static bool is_break_due(const struct dh_order *order, long number)
{
    return (number == _crtBreakAlloc || is_listed(dh_state.requests.breaks, (uint64_t)number)) &&
           number != order->broke_at;
}

static void break_before(struct dh_order *order, long number)
{
    order->broke_at = number;
    dh_break_before_allocation(number, order->request.size, order->call);
}

static bool hook_allows(int operation, void *data, const struct dh_request *request, long number)
{
    _CRT_ALLOC_HOOK current = _CrtGetAllocHook();
    if (!(dh_attention & DH_HOOKED) || !current || dh_thread.private_depth ||
        dh_is_reentered(dh_thread.in_alloc_hook))
        return true;
    int saved = errno;
    dh_thread.in_alloc_hook = &saved;
    int allowed = current(operation, data, request->size, request->use, number,
                          (const unsigned char *)request->file, request->line);
    dh_thread.in_alloc_hook = NULL;
    errno = saved;
    return allowed != 0;
}

static bool report_veto(const char *operation, const struct dh_request *request, struct dh_call call)
{
    if (request->file)
        dh_crt_complain(_CRT_WARN, call, DH_CRT_VETO_AT, operation, request->file, request->line);
    else
        dh_crt_complain(_CRT_WARN, call, DH_CRT_VETO, operation);
    return false;
}

static void report_bad_type(const struct dh_request *request, bool is_resize, struct dh_call call)
{
    if (is_resize && request->file)
        dh_crt_complain(_CRT_ERROR, call, DH_CRT_BAD_TYPE DH_CRT_LOCATION, request->file, request->line);
    else
        dh_crt_complain(_CRT_ERROR, call, DH_CRT_BAD_TYPE);
}

bool dh_announce_allocation(struct dh_order *order, void *old)
{
    const struct dh_request *request = &order->request;
    if (DH_UNLIKELY(!dh_is_plain_sailing())) {
        dh_count_heap_call(order->call);
        long number = __atomic_load_n(&_lRequestCurr, __ATOMIC_RELAXED);
        if (is_break_due(order, number) && !dh_thread.private_depth)
            break_before(order, number);
        if (!hook_allows(old ? _HOOK_REALLOC : _HOOK_ALLOC, old, request, number))
            return report_veto(old ? "re-allocation" : "allocation", request, order->call);
    }
    if (DH_UNLIKELY(!dh_use_is_valid(request->use) || (old && request->use == _IGNORE_BLOCK)) &&
        request->size <= DH_SIZE_MAX)
        report_bad_type(request, old != NULL, order->call);
    return true;
}

bool dh_announce_free(void *data, struct dh_claim claim, struct dh_call call)
{
    dh_count_heap_call(call);
    if (!data || !(dh_attention & DH_HOOKED))
        return true;
    struct dh_request request = {.use = claim.use == _UNKNOWN_BLOCK ? _CrtReportBlockType(data) : claim.use};
    return hook_allows(_HOOK_FREE, data, &request, 0) || report_veto("free", &request, call);
}

static bool is_to_fail(const struct dh_order *order, uint64_t number)
{
    bool by_site = dh_settings.fail_site && dh_site_signature(order->site) == dh_settings.fail_site;
    bool by_number = number == dh_settings.fail_alloc || is_listed(dh_state.requests.failures, number);
    /* A failure uses no number, so the next attempt has the same one. */
    if (!by_site && (!by_number || number == failed_number))
        return false;
    failed_number = number;
    dh_settings.fail_site = 0;
    dh_findings_write("failed %" PRIu64 "\n", number);
    return true;
}

static bool is_to_watch(const struct dh_order *order, uint64_t number)
{
    if (!dh_settings.watch_site)
        return number == dh_settings.watch || is_listed(dh_state.requests.watches, number);
    return (!dh_settings.watch || number == dh_settings.watch) &&
           order->request.size == dh_settings.watch_size &&
           dh_site_signature(order->site) == dh_settings.watch_site;
}

static bool is_to_fence(const struct dh_request *request, uint64_t number)
{
    const struct dh_guard_choice *choice = &dh_settings.guard_pages;
    return choice->enabled &&
           (choice->number ? number == choice->number
                           : request->size >= choice->sizes.least && request->size <= choice->sizes.most);
}

enum dh_fate dh_lock_for_number(struct dh_order *order)
{
    for (;;) {
        if (!dh_lock())
            return DH_FATE_INTERRUPTED;
        long number = _lRequestCurr;
        if (dh_thread.private_depth)
            return DH_FATE_ORDINARY;
        if (DH_LIKELY(!is_break_due(order, number)))
            break;
        dh_unlock();
        break_before(order, number);
    }
    if (DH_LIKELY(!(dh_attention & DH_OPTION_EVENTS) && !dh_state.requests.any))
        return DH_FATE_ORDINARY;
    uint64_t number = (uint64_t)_lRequestCurr;
    if (dh_settings.list_sites)
        dh_sites_notice(order->site, number);
    if (is_to_fail(order, number))
        return DH_FATE_FAIL;
    if (is_to_watch(order, number))
        return DH_FATE_WATCHED;
    return is_to_fence(&order->request, number) ? DH_FATE_FENCED : DH_FATE_ORDINARY;
}
