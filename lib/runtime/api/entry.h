/* How an exported function begins. Another library's constructor may call one before ours has run. */
#ifndef DH_API_ENTRY_H
#define DH_API_ENTRY_H

#include "runtime/os/thread.h"
#include "runtime/process/startup.h"
#include "runtime/reporting/crt_pipeline.h"

DH_INLINE dh_frame dh_enter(dh_frame frame)
{
    if (DH_UNLIKELY(!dh_thread.is_adopted))
        dh_start_in_thread();
    return frame;
}

#define DH_THIS_FRAME dh_enter(__builtin_frame_address(0))
#define DH_CALL(name) ((struct dh_call){DH_THIS_FRAME, name})
#define DH_REQUIRE(condition) dh_crt_require(condition, #condition, DH_CALL(__func__))

#endif
