#include "runtime/stacks/reentry.h"

#include "runtime/os/descriptor.h"

#include <unwind.h>

struct search {
    uint64_t marker;
    bool passed_program;
    bool in_own_frame;
    bool arrived;
};

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *argument)
{
    struct search *search = argument;
    search->arrived = _Unwind_GetCFA(context) > search->marker;
    if (search->arrived)
        return _URC_END_OF_STACK;
    search->in_own_frame = dh_is_own_code(_Unwind_GetIP(context));
    search->passed_program |= !search->in_own_frame;
    return _URC_NO_REASON;
}

bool dh_is_reentered(const void *marker)
{
    struct search search = {.marker = (uint64_t)marker};
    if (!marker)
        return false;
    _Unwind_Backtrace(visit, &search);
    /* An incomplete walk proves nothing. Assume re-entry then, because endless recursion would be worse. */
    return !search.arrived || (search.passed_program && search.in_own_frame);
}
