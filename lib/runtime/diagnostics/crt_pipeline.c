#include "runtime/diagnostics/crt_pipeline.h"

#include "output/crt_text.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/fds.h"
#include "runtime/os/lock.h"
#include "runtime/os/tracer.h"
#include "runtime/stacks/unwind.h"

#include <crtdbg/paths.h>

enum { HOOKS_MAX = 64 };

/* Newest first. */
struct hooks {
    size_t count;
    dh_crt_hook functions[HOOKS_MAX];
    int references[HOOKS_MAX];
};

long _crtAssertBusy = -1;

int dh_crt_modes[_CRT_ERRCNT] = {_CRTDBG_MODE_DEBUG, _CRTDBG_MODE_WNDW, _CRTDBG_MODE_WNDW};
_HFILE dh_crt_files[_CRT_ERRCNT] = {_CRTDBG_INVALID_HFILE, _CRTDBG_INVALID_HFILE, _CRTDBG_INVALID_HFILE};
static struct hooks narrow_hooks;
static struct hooks wide_hooks;
_CRT_REPORT_HOOK dh_crt_last_hook;

/* Returns the hook's reference count, or 0 if it is not in the list. *at gets its index. */
static int remove_hook(struct hooks *hooks, dh_crt_hook hook, size_t *at)
{
    for (*at = 0; *at < hooks->count && hooks->functions[*at] != hook;)
        ++*at;
    if (*at == hooks->count)
        return 0;
    int references = hooks->references[*at];
    for (size_t i = *at + 1; i < hooks->count; i++) {
        hooks->functions[i - 1] = hooks->functions[i];
        hooks->references[i - 1] = hooks->references[i];
    }
    hooks->count--;
    return references;
}

static void insert_hook(struct hooks *hooks, dh_crt_hook hook, int references, size_t at)
{
    for (size_t i = hooks->count++; i > at; i--) {
        hooks->functions[i] = hooks->functions[i - 1];
        hooks->references[i] = hooks->references[i - 1];
    }
    hooks->functions[at] = hook;
    hooks->references[at] = references;
}

int dh_crt_change_hook(bool is_wide, dh_crt_hook hook, bool installs)
{
    struct hooks *hooks = is_wide ? &wide_hooks : &narrow_hooks;
    size_t at;
    bool taken = dh_lock();
    int references = remove_hook(hooks, hook, &at) + (installs ? 1 : -1);
    bool is_full = references > 0 && hooks->count == HOOKS_MAX;
    if (references > 0 && !is_full)
        insert_hook(hooks, hook, references, installs ? 0 : at);
    dh_unlock_if(taken);
    return is_full ? DH_CRT_HOOKS_FULL : references;
}

/* Works on a copy of the list, since a hook may change it. */
static bool call_list(const struct hooks *list, int type, void *text, int *result)
{
    bool taken = dh_lock();
    size_t count = list->count;
    dh_crt_hook functions[HOOKS_MAX];
    memcpy(functions, list->functions, sizeof functions);
    dh_unlock_if(taken);
    for (size_t i = 0; i < count; i++) {
        *result = 0;
        if (list == &wide_hooks ? ((_CRT_REPORT_HOOKW)functions[i])(type, text, result)
                                : ((_CRT_REPORT_HOOK)functions[i])(type, text, result))
            return true;
    }
    return false;
}

__attribute__((noinline)) static bool call_wide_hooks(int type, const char *text, int *result)
{
    wchar_t wide[DH_CRT_BUFFER];
    __crt_widen(wide, text);
    return call_list(&wide_hooks, type, wide, result);
}

static bool call_hooks(int type, char *text, int *result)
{
    if (dh_is_reentered(dh_tls.in_report_hook))
        return false;
    dh_tls.in_report_hook = &type;
    bool handled = call_list(&narrow_hooks, type, text, result) ||
                   (wide_hooks.count && call_wide_hooks(type, text, result));
    _CRT_REPORT_HOOK hook = __atomic_load_n(&dh_crt_last_hook, __ATOMIC_ACQUIRE);
    if (!handled && hook) {
        *result = 0;
        handled = hook(type, text, result);
    }
    dh_tls.in_report_hook = NULL;
    return handled;
}

static int fd_of(int type)
{
    return dh_crt_modes[type] & _CRTDBG_MODE_FILE ? (int)(intptr_t)dh_crt_files[type] : -1;
}

bool dh_crt_has_hook_or_file(void)
{
    return narrow_hooks.count || wide_hooks.count || dh_crt_last_hook || fd_of(_CRT_ERROR) >= 0 ||
           fd_of(_CRT_ASSERT) >= 0;
}

bool dh_crt_shows_details(int type)
{
    return (dh_crt_modes[type] & ~_CRTDBG_MODE_FILE) && fd_of(type) != STDOUT_FILENO &&
           fd_of(type) != STDERR_FILENO;
}

void dh_crt_print(const char *text)
{
    if (text)
        dh_write_all(STDERR_FILENO, text, strlen(text));
}

static void compose(char *text, const struct dh_crt_report *report)
{
    const char *message = report->message ? report->message : "";
    const char *before = report->type != _CRT_ASSERT ? ""
                         : report->message           ? "Assertion failed: "
                                                     : "Assertion failed!";
    const char *after = report->type != _CRT_ASSERT                     ? ""
                        : dh_crt_modes[_CRT_ASSERT] & _CRTDBG_MODE_FILE ? "\r\n"
                                                                        : "\n";
    int length = report->file ? snprintf(text, DH_CRT_BUFFER, "%s(%d) : %s%s%s", report->file, report->line,
                                         before, message, after)
                              : snprintf(text, DH_CRT_BUFFER, "%s%s%s", before, message, after);
    if (length >= DH_CRT_BUFFER)
        memcpy(text, DH_CRT_TOO_LONG, sizeof DH_CRT_TOO_LONG);
}

static void print_with_details(const struct dh_crt_report *report, const char *text)
{
    bool is_fatal = dh_crt_modes[report->type] & _CRTDBG_MODE_WNDW;
    dh_crt_print(text);
    if ((is_fatal || report->details) && *text && text[strlen(text) - 1] != '\n')
        dh_crt_print("\n");
    dh_crt_print(report->details);
    if (is_fatal && !report->details && report->frame) {
        struct dh_arena arena = {0};
        struct dh_text stack = {.arena = &arena};
        dh_write_own_stack(&stack, report->frame);
        dh_crt_print(stack.data);
        dh_arena_clear(&arena);
    }
}

static int dispatch(struct dh_crt_report *report)
{
    char text[DH_CRT_BUFFER];
    int result = 0;
    compose(text, report);
    report->was_handled = call_hooks(report->type, text, &result);
    if (report->was_handled)
        return result;
    if (fd_of(report->type) >= 0)
        dh_write_all(fd_of(report->type), text, strlen(text));
    if (dh_crt_shows_details(report->type) && !report->skips_stderr)
        print_with_details(report, text);
    if (!(dh_crt_modes[report->type] & _CRTDBG_MODE_WNDW) || report->skips_stderr)
        return 0;
    if (dh_debugger_is_attached())
        return 1;
    if (!report->never_aborts)
        abort();
    return 0;
}

static int dispatch_assertion(struct dh_crt_report *report)
{
    if (dh_is_reentered(dh_tls.in_assertion)) {
        char line[512];
        snprintf(line, sizeof line, DH_CRT_SECOND_ASSERTION, report->file ? report->file : "<file unknown>",
                 report->line);
        dh_crt_print(line);
        dh_debug_break(DH_EVENT_ERROR, report->frame);
        return -1;
    }
    /* A marker that is still set was left by a hook that threw, and is counted already. */
    if (!dh_tls.in_assertion)
        __atomic_add_fetch(&_crtAssertBusy, 1, __ATOMIC_RELAXED);
    dh_tls.in_assertion = &report;
    int result = dispatch(report);
    dh_tls.in_assertion = NULL;
    __atomic_sub_fetch(&_crtAssertBusy, 1, __ATOMIC_RELAXED);
    return result;
}

int dh_crt_send(struct dh_crt_report *report)
{
    if (report->type < 0 || report->type >= _CRT_ERRCNT)
        return -1;
    int saved = errno;
    int result = report->type == _CRT_ASSERT ? dispatch_assertion(report) : dispatch(report);
    errno = saved;
    return result;
}

void dh_crt_reportf(int type, struct dh_call call, const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (dh_crt_send(&(struct dh_crt_report){.type = type, .message = message, .frame = call.frame}) == 1)
        dh_debug_break(DH_EVENT_ERROR, call.frame);
}

_invalid_parameter_handler *dh_crt_handler(bool of_thread)
{
    static _invalid_parameter_handler of_process;
    static _Thread_local _invalid_parameter_handler own __attribute__((tls_model("initial-exec")));
    return of_thread ? &own : &of_process;
}

bool dh_crt_call_handler(const char *condition, const char *function, const char *file, int line)
{
    _invalid_parameter_handler handler = *dh_crt_handler(true)
                                             ? *dh_crt_handler(true)
                                             : __atomic_load_n(dh_crt_handler(false), __ATOMIC_ACQUIRE);
    if (!handler)
        return false;
    wchar_t wide_condition[strlen(condition) + 1];
    wchar_t wide_function[strlen(function) + 1];
    wchar_t wide_file[strlen(file) + 1];
    __crt_widen(wide_condition, condition);
    __crt_widen(wide_function, function);
    __crt_widen(wide_file, file);
    handler(wide_condition, wide_function, wide_file, (unsigned)line, 0);
    return true;
}

void dh_crt_invalid_parameter(const char *condition, struct dh_call call)
{
    dh_crt_reportf(_CRT_ASSERT, call, "%s", condition);
    dh_crt_call_handler(condition, call.name, "libdbgheap.so", 0);
    errno = EINVAL;
}
