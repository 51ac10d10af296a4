#include "runtime/calls/numbers.h"

#include "runtime/calls/attention.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/os/tracer.h"
#include "runtime/reporting/findings_file.h"
#include "runtime/reporting/sites.h"
#include "runtime/reporting/stops.h"

#include <inttypes.h>

static uint64_t failed_number;

void dh_numbers_init(void)
{
    const struct dh_options *options = &dh_settings;
    if (dh_process.is_child)
        dh_numbers_reset_in_child();
    if (options->break_alloc)
        _crtBreakAlloc = (long)options->break_alloc;
    _crtDbgFlag |= (int)(options->check_every << 16) | (options->delay_free ? _CRTDBG_DELAY_FREE_MEM_DF : 0);
    if (options->fail_alloc || options->guard_pages.mode == DH_GUARD_CHOSEN || options->watch ||
        options->watch_site || options->fail_site || options->list_sites)
        dh_attention |= DH_OPTION_EVENTS;
}

void dh_numbers_reset_in_child(void)
{
    if (_crtBreakAlloc == (long)dh_settings.break_alloc)
        _crtBreakAlloc = -1;
    dh_settings.break_alloc = dh_settings.fail_alloc = dh_settings.fail_site = dh_settings.list_sites = 0;
    if (!dh_settings.watch_site)
        dh_settings.watch = 0;
    if (dh_published.requests.any && !dh_debugger_is_attached())
        dh_published.requests.any = 0;
}

static bool is_listed(const uint64_t *numbers, uint64_t number)
{
    for (size_t i = 0; dh_published.requests.any && i < DH_MAX_REQUESTS && numbers[i]; i++)
        if (numbers[i] == number)
            return true;
    return false;
}

static bool is_break_due(const struct dh_ticket *ticket, long number)
{
    return (number == _crtBreakAlloc || is_listed(dh_published.requests.breaks, (uint64_t)number)) &&
           number != ticket->broke_at && !dh_thread.private_depth;
}

void dh_break_if_due(struct dh_ticket *ticket, long number)
{
    if (!is_break_due(ticket, number))
        return;
    ticket->broke_at = number;
    dh_break_before_allocation(number, ticket->order.request.size, ticket->call);
}

static bool is_to_fail(const struct dh_order *order, uint64_t number)
{
    bool by_site = dh_settings.fail_site && dh_site_signature(order->site) == dh_settings.fail_site;
    bool by_number = number == dh_settings.fail_alloc || is_listed(dh_published.requests.failures, number);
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
        return number == dh_settings.watch || is_listed(dh_published.requests.watches, number);
    return (!dh_settings.watch || number == dh_settings.watch) &&
           order->request.size == dh_settings.watch_size &&
           dh_site_signature(order->site) == dh_settings.watch_site;
}

static bool is_to_fence(const struct dh_request *request, uint64_t number)
{
    const struct dh_guard_choice *choice = &dh_settings.guard_pages;
    return choice->mode == DH_GUARD_CHOSEN &&
           (choice->number ? number == choice->number
                           : request->size >= choice->sizes.least && request->size <= choice->sizes.most);
}

enum dh_fate dh_lock_for_number(struct dh_ticket *ticket)
{
    struct dh_order *order = &ticket->order;
    for (;;) {
        if (!dh_lock())
            return DH_FATE_INTERRUPTED;
        long number = _lRequestCurr;
        if (DH_LIKELY(!is_break_due(ticket, number)))
            break;
        dh_unlock();
        dh_break_if_due(ticket, number);
    }
    if (dh_thread.private_depth ||
        DH_LIKELY(!(dh_attention & DH_OPTION_EVENTS) && !dh_published.requests.any))
        return DH_FATE_GRANTED;
    uint64_t number = (uint64_t)_lRequestCurr;
    if (dh_settings.list_sites)
        dh_sites_notice(order->site, number);
    if (is_to_fail(order, number))
        return DH_FATE_FAIL;
    order->housing = is_to_watch(order, number)             ? DH_WATCHED
                     : is_to_fence(&order->request, number) ? DH_FENCED
                                                            : DH_ORDINARY;
    return DH_FATE_GRANTED;
}
