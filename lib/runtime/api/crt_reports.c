/* Where Microsoft's reports go: modes, files, hooks and invalid-parameter handlers. */
#include "runtime/api/entry.h"

#include <unistd.h>

enum { ALL_MODES = _CRTDBG_MODE_FILE | _CRTDBG_MODE_DEBUG | _CRTDBG_MODE_WNDW };

int _CrtSetReportMode(int type, int mode)
{
    if (!DH_REQUIRE(type >= 0 && type < _CRT_ERRCNT) ||
        !DH_REQUIRE(mode == _CRTDBG_REPORT_MODE || (mode & ~ALL_MODES) == 0))
        return -1;
    return mode == _CRTDBG_REPORT_MODE ? dh_crt_modes[type]
                                       : __atomic_exchange_n(&dh_crt_modes[type], mode, __ATOMIC_RELAXED);
}

_HFILE _CrtSetReportFile(int type, _HFILE file)
{
    if (!DH_REQUIRE(type >= 0 && type < _CRT_ERRCNT))
        return _CRTDBG_HFILE_ERROR;
    if (file == _CRTDBG_FILE_STDOUT || file == _CRTDBG_FILE_STDERR)
        file = (_HFILE)_get_osfhandle(file == _CRTDBG_FILE_STDOUT ? STDOUT_FILENO : STDERR_FILENO);
    return file == _CRTDBG_REPORT_FILE ? dh_crt_files[type]
                                       : __atomic_exchange_n(&dh_crt_files[type], file, __ATOMIC_RELAXED);
}

_CRT_REPORT_HOOK _CrtSetReportHook(_CRT_REPORT_HOOK hook)
{
    return __atomic_exchange_n(&dh_crt_last_hook, hook, __ATOMIC_ACQ_REL);
}

_CRT_REPORT_HOOK _CrtGetReportHook(void)
{
    return __atomic_load_n(&dh_crt_last_hook, __ATOMIC_ACQUIRE);
}

static int change_hooks(bool is_wide, int mode, dh_crt_hook hook, struct dh_call call)
{
    if (!dh_crt_require(mode == _CRT_RPTHOOK_INSTALL || mode == _CRT_RPTHOOK_REMOVE,
                        "mode is _CRT_RPTHOOK_INSTALL or _REMOVE", call) ||
        !dh_crt_require(hook != NULL, "hook != nullptr", call))
        return -1;
    int references = dh_crt_change_hook(is_wide, hook, mode == _CRT_RPTHOOK_INSTALL);
    if (references == DH_CRT_HOOKS_FULL) {
        errno = ENOMEM;
        return -1;
    }
    return dh_crt_require(references >= 0, "the hook to remove is installed", call) ? references : -1;
}

int _CrtSetReportHook2(int mode, _CRT_REPORT_HOOK hook)
{
    return change_hooks(false, mode, (dh_crt_hook)hook, DH_CALL(__func__));
}

int _CrtSetReportHookW2(int mode, _CRT_REPORT_HOOKW hook)
{
    return change_hooks(true, mode, (dh_crt_hook)hook, DH_CALL(__func__));
}

_invalid_parameter_handler *__crt_handler(int of_thread)
{
    return dh_crt_handler(of_thread);
}

int __crt_report_invalid_parameter(const char *condition, const char *function, const char *file, int line)
{
    dh_crt_reportf(_CRT_ASSERT, DH_CALL(function), "%s: %s", function, condition);
    return dh_crt_call_handler(condition, function, file, line);
}
