#include "runtime/process/fork.h"

#include "runtime/calls/triggers.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/sampling.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"
#include "translator/translator.h"

#include <unistd.h>

int __register_atfork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void), void *module);
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

static struct {
    bool forks_locked;
    bool streams_locked;
    bool heap_locked;
    uint64_t mask; /* signals are blocked, since a handler might fork too */
} forking;

static uint32_t fork_lock;

bool dh_lock_out_forks(void)
{
    return dh_mutex_lock(&fork_lock);
}

void dh_allow_forks_if(bool taken)
{
    dh_mutex_unlock_if(&fork_lock, taken);
}

/* fork takes more of libc's locks after this handler. A thread that holds one of them must not be waiting in
 * malloc. That can happen under three: the list of streams, which we take first, and the lists of popen and
 * of the fork handlers, which dh_lock_out_forks covers. Nothing allocates under the locks of NSS and of
 * abort. */
static void before_fork(void)
{
    uint64_t mask = dh_block_asynchronous_signals();
    bool has_threads = !__libc_single_threaded;
    bool forks_locked = dh_lock_out_forks();
    if (has_threads)
        _IO_list_lock();
    forking.forks_locked = forks_locked;
    forking.heap_locked = dh_lock();
    if (forking.heap_locked)
        dh_sampling_before_fork();
    forking.streams_locked = has_threads;
    forking.mask = mask;
}

static void after_fork_in_parent(void)
{
    bool forks_locked = forking.forks_locked;
    bool streams_locked = forking.streams_locked;
    uint64_t mask = forking.mask;
    dh_unlock_and_yield(forking.heap_locked);
    if (streams_locked)
        _IO_list_unlock();
    dh_allow_forks_if(forks_locked);
    dh_change_mask(SIG_SETMASK, mask);
}

static void become_child(void)
{
    dh_child_note_first_process();
    dh_process.is_child = true;
    dh_process.reports_exit &= dh_settings.children;
    dh_heap_descriptor.inherited_below = (uint64_t)_lRequestCurr;
    dh_heap_descriptor.guarded_blocks = dh_heap_descriptor.skipped_numbers = 0;
}

static void after_fork_in_child(void)
{
    int saved = errno;
    if (!dh_process.is_becoming_daemon)
        become_child();
    dh_process.pid = getpid();
    dh_lock_reset_in_child();
    dh_translator_reset_in_child();
    dh_stacks_reset_in_child();
    dh_error_table_reset_in_child(dh_process.is_becoming_daemon);
    dh_triggers_reset_in_child();
    dh_exit_report_reset_in_child();
    dh_alt_stacks_reset_in_child();
    dh_log_reset_in_child();
    dh_unlock_if(forking.heap_locked);
    if (forking.streams_locked)
        _IO_list_resetlock();
    dh_allow_forks_if(forking.forks_locked);
    dh_change_mask(SIG_SETMASK, forking.mask);
    errno = saved;
}

void dh_fork_init(void)
{
    /* Registered without a module. Otherwise exit could remove the handlers in the middle of another thread's
     * fork. */
    __register_atfork(before_fork, after_fork_in_parent, after_fork_in_child, NULL);
}
