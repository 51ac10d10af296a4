/* What dbgheap adds to <crtdbg.h>. Without _DEBUG every call compiles away and nothing needs linking.
 * All functions are thread-safe and keep errno. */
#ifndef DBGHEAP_H
#define DBGHEAP_H

#ifdef __cplusplus
extern "C" {
#endif

#ifdef _DEBUG

/* Makes the block that `pointer` points to or into an _IGNORE_BLOCK: neither it nor what it holds is a
 * leak. Returns 1, or 0 if there is no such live block. */
int dbgheap_ignore_block(const void *pointer);

/* Between these calls, which nest, this thread's allocations are ignored in the same way. */
void dbgheap_ignore_begin(void);
void dbgheap_ignore_end(void);

/* Runs the reachability scan now and reports the lost blocks where the exit report would go. Returns how
 * many there are, or -1 if the scan could not run. Other threads are paused by a signal meanwhile. */
long dbgheap_check_leaks(void);

/* The number of the latest allocation, 0 before the first. */
long dbgheap_allocation_number(void);

#else

/* A call, unlike a bare constant, draws no warning when its value goes unused. */
static __inline__ long dbgheap_disabled(void)
{
    return 0;
}

#define dbgheap_ignore_block(pointer) ((void)sizeof(pointer), dbgheap_disabled())
#define dbgheap_ignore_begin() ((void)0)
#define dbgheap_ignore_end() ((void)0)
#define dbgheap_check_leaks() dbgheap_disabled()
#define dbgheap_allocation_number() dbgheap_disabled()

#endif

#ifdef __cplusplus
}

extern "C++" {
namespace dbgheap
{
/* Ignores this thread's allocations for as long as it lives. */
struct ignore_scope {
    ignore_scope()
    {
        dbgheap_ignore_begin();
    }
    ~ignore_scope()
    {
        dbgheap_ignore_end();
    }

  private:
    ignore_scope(const ignore_scope &);
    ignore_scope &operator=(const ignore_scope &);
};
} /* namespace dbgheap */
}
#endif

#endif
