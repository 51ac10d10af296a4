/* What a build without a translator has in its place. */
#include "translator/tracing.h"

const char *dh_translator_start(const struct dh_translator_client *client)
{
    (void)client;
    return "this dbgheap was built without Zydis";
}

uint8_t *dh_translator_shadow(void)
{
    return NULL;
}

const struct dh_translation *dh_translator_map(void)
{
    return NULL;
}

struct dh_addr_range dh_translator_range(size_t index)
{
    (void)index;
    return (struct dh_addr_range){0, 0};
}

void dh_translator_enter(void)
{
}

bool dh_translator_leave(void)
{
    return false;
}

void dh_translator_leave_at(uint64_t pc)
{
    (void)pc;
}

void dh_translator_rejoin(void)
{
}

void dh_translator_preserve_registers(bool watches_code)
{
    (void)watches_code;
}

void dh_translator_stop(const char *reason)
{
    (void)reason;
}

void dh_translator_release(void)
{
}

const char *dh_translator_gap(void)
{
    return NULL;
}

bool dh_is_load_masked(uint64_t pc, uint64_t bytes)
{
    (void)pc;
    (void)bytes;
    return false;
}

void dh_translator_reset_in_child(void)
{
}

enum dh_interrupted dh_translator_recover(int signal, siginfo_t *info, ucontext_t *context)
{
    (void)signal, (void)info, (void)context;
    return DH_IN_NATIVE_CODE;
}

void dh_translator_run_handler(int signal, siginfo_t *info, void *context, dh_signal_handler handler)
{
    handler(signal, info, context);
}

void dh_trace_start(dh_trace_listener listener, bool (*is_traced)(uint64_t code))
{
    (void)listener, (void)is_traced;
}

bool dh_trace_add(enum dh_trace_table table, uint64_t address)
{
    (void)table, (void)address;
    return false;
}

void dh_trace_remove(enum dh_trace_table table, uint64_t address)
{
    (void)table, (void)address;
}

void dh_trace_returns_from(uint64_t slot)
{
    (void)slot;
}

void dh_trace_all_writes(bool is_on)
{
    (void)is_on;
}

bool dh_uses_result(uint64_t return_address)
{
    (void)return_address;
    return false;
}
