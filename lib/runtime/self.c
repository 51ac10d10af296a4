#include "runtime/self.h"

#include "inspect/procfs.h"
#include "runtime/lock.h"
#include "runtime/modules.h"
#include "runtime/output.h"
#include "runtime/spans.h"
#include "runtime/stacks.h"
#include "runtime/symbolizer.h"
#include "runtime/threads.h"

#include <pthread.h>

/* The kernel does the reading, and says so where we would fault. */
static size_t read_safely(struct dh_target *target, uint64_t address, void *buffer, size_t length)
{
    (void)target;
    return dh_proc_read_memory(0, address, buffer, length);
}

static const void *borrow(struct dh_target *target, uint64_t address, size_t length)
{
    (void)target, (void)length;
    return (const void *)address;
}

static bool is_untouched(struct dh_target *target, uint64_t address, size_t length)
{
    (void)target;
    return dh_proc_is_untouched(0, address, length);
}

static void list_mappings(struct dh_target *target, struct dh_job *job, dh_mappings *mappings)
{
    uint64_t probe;
    if (!dh_read(target, (uint64_t)&dh_state, &probe, sizeof probe))
        dh_fail(job, "the process may not read its own memory: both process_vm_readv and /proc are refused");
    dh_proc_list_mappings(job, 0, mappings);
}

struct dh_target dh_self = {
    .descriptor = (uint64_t)&dh_state,
    .read = read_safely,
    .borrow = borrow,
    .is_untouched = is_untouched,
    .list_mappings = list_mappings,
    .list_threads = dh_pause_threads,
    .symbolize = dh_symbolize_elsewhere,
};

struct dh_job dh_lasting_job;
struct dh_suppressions dh_own_suppressions;

struct dh_traces *dh_self_traces(void)
{
    static struct dh_traces *traces;
    static uint32_t epoch;
    if (!traces)
        traces = dh_traces_create(&dh_lasting_job, &dh_self);
    if (epoch != dh_module_epoch)
        traces->modules = (struct dh_map){0}; /* their records say by now that they are closed */
    epoch = dh_module_epoch;
    return traces;
}

static struct dh_job kept_job; /* owns the latest list of spans */

struct errand {
    struct dh_job *job;
    void (*work)(void *argument);
    void *argument;
};

static void run_errand(void *argument)
{
    const struct errand *errand = argument;
    dh_lasting_job.escape = errand->job->escape;
    errand->work(errand->argument);
}

bool dh_run_locked(struct dh_job *job, void (*work)(void *argument), void *argument)
{
    int saved = errno;
    int cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    bool taken = dh_lock();
    job->error[0] = '\0';
    bool done = dh_job_run(job, run_errand, &(struct errand){job, work, argument});
    dh_unlock_and_yield(taken);
    if (!done)
        dh_notice("could not inspect the heap: %s", *job->error       ? job->error
                                                    : *kept_job.error ? kept_job.error
                                                                      : dh_lasting_job.error);
    pthread_setcancelstate(cancellation, NULL);
    errno = saved;
    return done;
}

struct inspection {
    struct dh_job *job;
    void (*work)(struct dh_heap *heap, void *argument);
    void *argument;
    bool interrupts_heap_call;
};

/* Reading and sorting the spans for each error of a flood would make it quadratic. */
static struct dh_heap *open_cheaply(struct dh_job *job)
{
    static struct dh_heap *kept;
    static uint64_t kept_at;
    if (!kept || kept_at != dh_span_changes) {
        kept = NULL;
        dh_job_deinit(&kept_job);
        kept_job.escape = job->escape;
        kept = dh_heap_open(&kept_job, &dh_self);
        kept_at = dh_span_changes;
    }
    return dh_heap_reopen(job, kept);
}

static void open_and_work(void *argument)
{
    const struct inspection *inspection = argument;
    struct dh_heap *heap = inspection->interrupts_heap_call ? dh_heap_open(inspection->job, &dh_self)
                                                            : open_cheaply(inspection->job);
    heap->is_changing = inspection->interrupts_heap_call;
    inspection->work(heap, inspection->argument);
}

bool dh_inspect(struct dh_job *job, void (*work)(struct dh_heap *heap, void *argument), void *argument)
{
    return dh_run_locked(job, open_and_work, &(struct inspection){job, work, argument, dh_lock_is_mine()});
}

struct stack_order {
    struct dh_text *text;
    uint32_t id;
};

static void write_stack(void *argument)
{
    const struct stack_order *order = argument;
    const struct dh_trace *trace = dh_trace_of(dh_self_traces(), order->id);
    dh_traces_resolve(dh_self_traces());
    dh_write_stack(order->text, trace);
}

void dh_write_own_stack(struct dh_text *text, dh_frame frame)
{
    dh_run_locked(text->job, write_stack, &(struct stack_order){text, dh_stack_for_report(frame)});
}
