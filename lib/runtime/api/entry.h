/* The start of an exported function. Another library's constructor may call one before ours has run. */
#ifndef DH_API_ENTRY_H
#define DH_API_ENTRY_H

#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/os/process.h"
#include "runtime/process/startup.h"

DH_INLINE dh_frame_ptr dh_enter(dh_frame_ptr frame)
{
    if (DH_UNLIKELY(!dh_tls.is_initialized))
        dh_start_in_thread();
    return frame;
}

#define DH_FRAME_PTR dh_enter(__builtin_frame_address(0))
#define DH_CALL(name) ((struct dh_call){DH_FRAME_PTR, name})
#define DH_REQUIRE(condition) dh_crt_require(condition, #condition, DH_CALL(__func__))

#endif
