#include "runtime/signals/tripwires.h"

#include "arch/arch.h"
#include "options/plan.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/mman.h>
#include <sys/single_threaded.h>

struct dh_tripwire_listener dh_tripwire_listener;

/* An entry stays after its tripwire is cleared, since another thread may have faulted on it just before. */
static struct page_watch {
    uint64_t page;
    unsigned count;
    int protection;
} wires[2 * DH_PLAN_TRACKED_MAX];
static unsigned wire_count;

static _Thread_local __attribute__((tls_model("initial-exec"))) struct {
    bool is_stepping;
    bool has_opened;
    bool had_blocked_traps;
    uint64_t retried_at;
} own;

static struct page_watch *wire_at(uint64_t address)
{
    for (size_t i = 0; i < DH_COUNT(wires); i++)
        if (wires[i].page && address - wires[i].page < DH_PAGE)
            return &wires[i];
    return NULL;
}

static void protect(const struct page_watch *wire, bool is_protected)
{
    dh_protect((void *)wire->page, DH_PAGE, is_protected ? wire->protection : PROT_READ | PROT_WRITE);
}

void dh_set_tripwire(uint64_t address, bool stops_reads)
{
    static size_t next;
    struct page_watch *wire = wire_at(address);
    for (; !wire; next++)
        wire = wires[next % DH_COUNT(wires)].count ? NULL : &wires[next % DH_COUNT(wires)];
    *wire = (struct page_watch){address & -(uint64_t)DH_PAGE, wire->count + 1,
                                stops_reads ? PROT_NONE : PROT_READ};
    wire_count++;
    protect(wire, true);
}

void dh_clear_tripwire(uint64_t address)
{
    struct page_watch *wire = wire_at(address);
    wire_count--;
    if (!--wire->count)
        protect(wire, false);
}

void dh_lift_tripwires(bool is_lifted)
{
    if (DH_LIKELY(!wire_count))
        return;
    bool taken = dh_lock();
    for (size_t i = 0; i < DH_COUNT(wires); i++)
        if (wires[i].count)
            protect(&wires[i], !is_lifted);
    dh_unlock_if(taken);
}

void dh_begin_stepping(void)
{
    own.had_blocked_traps = dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(SIGTRAP)) & DH_SIGNAL_BIT(SIGTRAP);
    own.is_stepping = true;
    dh_set_own_stepping(true);
}

bool dh_end_stepping(void)
{
    dh_set_own_stepping(false);
    bool was_stepping = own.is_stepping;
    if (own.had_blocked_traps)
        dh_change_mask(SIG_BLOCK, DH_SIGNAL_BIT(SIGTRAP));
    own.is_stepping = own.had_blocked_traps = false;
    return was_stepping;
}

static bool on_fault(uint64_t address, ucontext_t *context)
{
    const struct page_watch *wire = wire_at(address);
    if (!wire || !wire->count) {
        bool is_retried = own.retried_at == address;
        own.retried_at = wire ? address : 0;
        return wire && !is_retried && !__libc_single_threaded;
    }
    protect(wire, false);
    if (dh_tripwire_listener.on_trip)
        dh_tripwire_listener.on_trip(address, context);
    own.has_opened = true;
    own.had_blocked_traps |= (*dh_bits_of(&context->uc_sigmask) & DH_SIGNAL_BIT(SIGTRAP)) != 0;
    *dh_bits_of(&context->uc_sigmask) &= ~DH_SIGNAL_BIT(SIGTRAP);
    dh_set_stepping(context, true);
    return true;
}

static void on_trap(ucontext_t *context)
{
    bool steps_on = dh_tripwire_listener.on_step && dh_tripwire_listener.on_step(context);
    if (own.has_opened)
        dh_lift_tripwires(false);
    own.has_opened = false;
    own.is_stepping = steps_on && !dh_is_unsafe_to_step(context);
    dh_set_stepping(context, own.is_stepping);
    if (!own.is_stepping && own.had_blocked_traps)
        *dh_bits_of(&context->uc_sigmask) |= DH_SIGNAL_BIT(SIGTRAP);
    own.had_blocked_traps &= own.is_stepping;
}

bool dh_tripwire_on_signal(int signal, const siginfo_t *info, ucontext_t *context)
{
    bool is_step = signal == SIGTRAP && info->si_code == TRAP_TRACE && dh_settings.plan;
    if (is_step)
        on_trap(context);
    return is_step || (signal == SIGSEGV && on_fault((uint64_t)info->si_addr, context));
}
