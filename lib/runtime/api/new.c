/* The C++ operators, in C under their mangled names, so that a C program does not have to load libstdc++.
 * Exceptions pass through: nothing here needs cleaning up. */
#include "inspect/suppressions.h"
#include "runtime/api/entry.h"
#include "runtime/calls/fast_path.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/diagnostics/log.h"
#include "runtime/os/dso.h"
#include "runtime/os/process.h"

typedef void (*handler_function)(void);

/* Weak references also make a program that links libstdc++ statically export these. */
handler_function _ZSt15get_new_handlerv(void) __attribute__((weak));
void _ZSt17__throw_bad_allocv(void) __attribute__((weak));

/* A C program may have loaded the C++ library only later, with a plugin. */
#define CXX_FUNCTION(name) ((name) ? (name) : (__typeof__(&(name)))dh_find_symbol(#name))

static handler_function new_handler(void)
{
    handler_function (*get)(void) = CXX_FUNCTION(_ZSt15get_new_handlerv);
    return get ? get() : NULL;
}

static _Noreturn void throw_with(handler_function thrower)
{
    if (thrower)
        thrower();
    dh_notice("operator new is out of memory, and there is no C++ library to throw std::bad_alloc");
    abort();
}

static void *try_alloc(const struct dh_alloc_args *args, dh_frame_ptr frame)
{
    if (!args->alignment && args->block_type == DH_BLOCK_TYPE_AUTO)
        return dh_malloc(args->size, args->alloc_kind, frame);
    return dh_malloc_slow(args, (struct dh_call){frame, "an allocation"});
}

DH_COLD static void *retry_or_throw(const struct dh_alloc_args *args, dh_frame_ptr frame)
{
    dh_tls.new_has_failed = false;
    for (handler_function handler; (handler = new_handler());) {
        handler();
        void *data = try_alloc(args, frame);
        if (data)
            return data;
    }
    bool is_bad_length = args->size == SIZE_MAX && args->block_type != DH_BLOCK_TYPE_AUTO;
    handler_function thrower =
        is_bad_length ? (handler_function)dh_find_symbol("__cxa_throw_bad_array_new_length") : NULL;
    throw_with(thrower ? thrower : CXX_FUNCTION(_ZSt17__throw_bad_allocv));
}

DH_INLINE struct dh_alloc_args args_for(size_t size, size_t alignment, unsigned variation)
{
    return (struct dh_alloc_args){.size = size,
                                  .alignment = alignment,
                                  .new_alignment = alignment,
                                  .block_type = DH_BLOCK_TYPE_AUTO,
                                  .alloc_kind = DH_NEW | variation};
}

/* The C++ library refuses the same, without asking the new-handler. */
DH_INLINE bool is_bad_alignment(size_t alignment, unsigned variation)
{
    return (variation & DH_NEW_ALIGNED) && (!alignment || (alignment & (alignment - 1)));
}

DH_INLINE void *throwing_new(size_t size, size_t alignment, unsigned variation, dh_frame_ptr frame)
{
    if (is_bad_alignment(alignment, variation))
        throw_with(CXX_FUNCTION(_ZSt17__throw_bad_allocv));
    void *data = NULL;
    if (DH_LIKELY(!dh_tls.new_has_failed) && !alignment)
        data = dh_malloc(size, DH_NEW | variation, frame);
    if (DH_LIKELY(data))
        return data;
    struct dh_alloc_args args = args_for(size, alignment, variation);
    if (alignment && !dh_tls.new_has_failed)
        data = try_alloc(&args, frame);
    return data ? data : retry_or_throw(&args, frame);
}

/* C cannot catch exceptions. So with a new-handler or a replaced operator, this calls the C++ library's
 * nothrow form. That calls our throwing form, and new_has_failed tells it that the first attempt has been
 * made. */
static void *nothrow_new(size_t size, size_t alignment, unsigned variation, const void *tag,
                         dh_frame_ptr frame)
{
    if (is_bad_alignment(alignment, variation))
        return NULL;
    struct dh_alloc_args args = args_for(size, alignment, variation | DH_NEW_NOTHROW);
    void *data = dh_process.foreign_new ? NULL : try_alloc(&args, frame);
    if (data || (!dh_process.foreign_new && !new_handler()))
        return data;
    uint64_t catching = dh_find_next_symbol(dh_alloc_kind_symbol(args.alloc_kind));
    if (!catching)
        return dh_process.foreign_new ? try_alloc(&args, frame) : NULL;
    dh_tls.new_has_failed = !dh_process.foreign_new;
    if (alignment)
        return ((void *(*)(size_t, size_t, const void *))catching)(size, alignment, tag);
    return ((void *(*)(size_t, const void *))catching)(size, tag);
}

/* The standard defines each form in terms of a simpler one, which the program may have replaced. */
#define FOREIGN DH_UNLIKELY(dh_process.foreign_new)

#define DEFINE(result, name, parameters, body) \
    result name parameters; \
    result name parameters \
    { \
        body; \
    }
#define UNUSED __attribute__((unused))

DEFINE(void *, _Znwm, (size_t size), return throwing_new(size, 0, 0, DH_FRAME_PTR))
DEFINE(void *, _Znam, (size_t size),
       return FOREIGN ? _Znwm(size) : throwing_new(size, 0, DH_NEW_ARRAY, DH_FRAME_PTR))
DEFINE(void *, _ZnwmSt11align_val_t, (size_t size, size_t alignment),
       return throwing_new(size, alignment, DH_NEW_ALIGNED, DH_FRAME_PTR))
DEFINE(void *, _ZnamSt11align_val_t, (size_t size, size_t alignment),
       return FOREIGN ? _ZnwmSt11align_val_t(size, alignment)
                      : throwing_new(size, alignment, DH_NEW_ALIGNED | DH_NEW_ARRAY, DH_FRAME_PTR))
DEFINE(void *, _ZnwmRKSt9nothrow_t, (size_t size, const void *tag),
       return nothrow_new(size, 0, 0, tag, DH_FRAME_PTR))
DEFINE(void *, _ZnamRKSt9nothrow_t, (size_t size, const void *tag),
       return nothrow_new(size, 0, DH_NEW_ARRAY, tag, DH_FRAME_PTR))
DEFINE(void *, _ZnwmSt11align_val_tRKSt9nothrow_t, (size_t size, size_t alignment, const void *tag),
       return nothrow_new(size, alignment, DH_NEW_ALIGNED, tag, DH_FRAME_PTR))
DEFINE(void *, _ZnamSt11align_val_tRKSt9nothrow_t, (size_t size, size_t alignment, const void *tag),
       return nothrow_new(size, alignment, DH_NEW_ALIGNED | DH_NEW_ARRAY, tag, DH_FRAME_PTR))

DH_INLINE void release(void *data, size_t size, size_t alignment, unsigned variation, dh_frame_ptr frame)
{
    static const char *const names[] = {"delete", "delete[]", "", "", "aligned delete", "aligned delete[]"};
    if (variation & DH_NEW_ALIGNED)
        dh_free_slow(
            data, (struct dh_dealloc_info){DH_NEW | variation, _UNKNOWN_BLOCK, size, .alignment = alignment},
            (struct dh_call){frame, names[variation]});
    else
        dh_free(data, DH_NEW | variation, size, frame, names[variation]);
}

#define DELETE(size, alignment, variation, simpler) \
    (FOREIGN ? (simpler) : release(data, size, alignment, variation, DH_FRAME_PTR))
enum { ARRAY = DH_NEW_ARRAY, ALIGNED = DH_NEW_ALIGNED };

DEFINE(void, _ZdlPv, (void *data), release(data, DH_ANY_SIZE, 0, 0, DH_FRAME_PTR))
DEFINE(void, _ZdaPv, (void *data), DELETE(DH_ANY_SIZE, 0, ARRAY, _ZdlPv(data)))
DEFINE(void, _ZdlPvm, (void *data, size_t size), DELETE(size, 0, 0, _ZdlPv(data)))
DEFINE(void, _ZdaPvm, (void *data, size_t size), DELETE(size, 0, ARRAY, _ZdaPv(data)))
DEFINE(void, _ZdlPvRKSt9nothrow_t, (void *data, UNUSED const void *tag),
       DELETE(DH_ANY_SIZE, 0, 0, _ZdlPv(data)))
DEFINE(void, _ZdaPvRKSt9nothrow_t, (void *data, UNUSED const void *tag),
       DELETE(DH_ANY_SIZE, 0, ARRAY, _ZdaPv(data)))
DEFINE(void, _ZdlPvSt11align_val_t, (void *data, size_t alignment),
       release(data, DH_ANY_SIZE, alignment, ALIGNED, DH_FRAME_PTR))
DEFINE(void, _ZdaPvSt11align_val_t, (void *data, size_t alignment),
       DELETE(DH_ANY_SIZE, alignment, ALIGNED | ARRAY, _ZdlPvSt11align_val_t(data, alignment)))
DEFINE(void, _ZdlPvmSt11align_val_t, (void *data, size_t size, size_t alignment),
       DELETE(size, alignment, ALIGNED, _ZdlPvSt11align_val_t(data, alignment)))
DEFINE(void, _ZdaPvmSt11align_val_t, (void *data, size_t size, size_t alignment),
       DELETE(size, alignment, ALIGNED | ARRAY, _ZdaPvSt11align_val_t(data, alignment)))
DEFINE(void, _ZdlPvSt11align_val_tRKSt9nothrow_t, (void *data, size_t alignment, UNUSED const void *tag),
       DELETE(DH_ANY_SIZE, alignment, ALIGNED, _ZdlPvSt11align_val_t(data, alignment)))
DEFINE(void, _ZdaPvSt11align_val_tRKSt9nothrow_t, (void *data, size_t alignment, UNUSED const void *tag),
       DELETE(DH_ANY_SIZE, alignment, ALIGNED | ARRAY, _ZdaPvSt11align_val_t(data, alignment)))

/* <crtdbg.h>'s forms with a block type, file and line. */
static void *debug_new(size_t size, int type, const char *file, int line, unsigned variation,
                       dh_frame_ptr frame)
{
    struct dh_alloc_args args = {
        .size = size, .block_type = type, .file = file, .line = line, .alloc_kind = DH_NEW | variation};
    void *data = try_alloc(&args, frame);
    return data ? data : retry_or_throw(&args, frame);
}

static void debug_delete(void *data, int type, unsigned variation, dh_frame_ptr frame)
{
    dh_free_slow(data, (struct dh_dealloc_info){DH_NEW | variation, type, DH_ANY_SIZE, .api = DH_API_DEBUG},
                 (struct dh_call){frame, "_free_dbg()"});
}

DEFINE(void *, _ZnwmiPKci, (size_t size, int type, const char *file, int line),
       return debug_new(size, type, file, line, 0, DH_FRAME_PTR))
DEFINE(void *, _ZnamiPKci, (size_t size, int type, const char *file, int line),
       return debug_new(size, type, file, line, ARRAY, DH_FRAME_PTR))
DEFINE(void, _ZdlPviPKci, (void *data, int type, UNUSED const char *file, UNUSED int line),
       debug_delete(data, type, 0, DH_FRAME_PTR))
DEFINE(void, _ZdaPviPKci, (void *data, int type, UNUSED const char *file, UNUSED int line),
       debug_delete(data, type, ARRAY, DH_FRAME_PTR))
