#include "runtime/os/process.h"

#include "base/strings.h"
#include "translator/translator.h"

#include <errno.h>
#include <unistd.h>

struct dh_options dh_settings;
struct dh_process dh_process;
struct dh_policy dh_policy;
unsigned dh_slow_path_flags;

const char *dh_getenv(const char *name)
{
    size_t length = strlen(name);
    for (char **variable = dh_process.environment; *variable; variable++)
        if (strncmp(*variable, name, length) == 0 && (*variable)[length] == '=')
            return *variable + length + 1;
    return NULL;
}

bool dh_is_own_process(void)
{
    return dh_process.started && getpid() == dh_process.pid;
}

bool dh_is_our_preload(const char *variable)
{
    return dh_starts_with(variable, "LD_PRELOAD=") && strstr(variable, "libdbgheap");
}

_Thread_local struct dh_tls dh_tls;

uint32_t dh_new_thread_id(void)
{
    static uint32_t latest;
    uint32_t id = 0;
    while (!id)
        id = __atomic_add_fetch(&latest, 1, __ATOMIC_RELAXED);
    return id;
}

const char *dh_exact_gap(void)
{
    const char *gap = dh_process.not_exact ? dh_process.not_exact : dh_translator_gap();
    return gap || !dh_settings.exact || dh_process.checks_calls
               ? gap
               : "check-calls=no leaves out memcpy, strlen and their kin";
}
