/* The program's own calls to mprotect and madvise. */
#define DH_WRAPPERS_NEED DH_NEEDED_ALWAYS
#include "runtime/api/interpose.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/protection.h"
#include "runtime/os/lock.h"

#include <sys/mman.h>

DH_COLD static void warn_of_shared_page(uint64_t page)
{
    static bool has_warned;
    if (!__atomic_exchange_n(&has_warned, true, __ATOMIC_RELAXED))
        dh_notice("notice: the page at 0x%" PRIx64
                  " stays writable in spite of mprotect, since it also holds a heap block's header or guard "
                  "bytes; only pages that lie wholly inside a block can be protected",
                  page);
}

/* Passes the request on to `protect`, except that pages with headers or redzones stay writable. */
static int protect_user_pages(void *start, size_t length, int protection, int key,
                              int (*protect)(void *, size_t, int, int))
{
    const int writable = PROT_READ | PROT_WRITE;
    uint64_t end = dh_round_up((uint64_t)start + length, DH_PAGE);
    if ((uint64_t)start % DH_PAGE || end <= (uint64_t)start)
        return protect(start, length, protection, key);
    int result = 0;
    for (uint64_t at = (uint64_t)start, next; result == 0 && at < end; at = next) {
        next = dh_note_user_pages(at, end);
        if (next != at) {
            result = protect((void *)at, next - at, protection, key);
            continue;
        }
        next += DH_PAGE;
        if ((protection & writable) != writable)
            warn_of_shared_page(at);
        if ((protection & PROT_EXEC) &&
            dh_protection_at(at, &(struct dh_slot_ref){0}) != DH_PROTECTED_BY_GUARD)
            result = protect((void *)at, DH_PAGE, protection | writable, -1);
    }
    return result;
}

/* Once the table is full, a new range is added to the length of the last entry. */
static void note_dumping(uint64_t start, uint64_t length, bool is_left_out)
{
    struct dh_undumped *ranges = dh_heap_descriptor.undumped;
    uint32_t count = 0;
    for (uint32_t i = 0; i < dh_heap_descriptor.undumped_count; i++)
        if (ranges[i].start - start >= length)
            ranges[count++] = ranges[i];
    if (is_left_out && count < DH_MAX_UNDUMPED)
        ranges[count++] = (struct dh_undumped){start, length};
    else if (is_left_out)
        ranges[count - 1].length += length;
    dh_heap_descriptor.undumped_count = count;
}

static void note_advice(void *start, size_t length, int advice)
{
    if (advice != MADV_DONTDUMP && advice != MADV_DODUMP && advice != MADV_DONTFORK &&
        advice != MADV_WIPEONFORK)
        return;
    bool taken = dh_lock();
    dh_note_user_pages((uint64_t)start, (uint64_t)start + length);
    if (advice == MADV_DONTDUMP || advice == MADV_DODUMP)
        note_dumping((uint64_t)start, length, advice == MADV_DONTDUMP);
    dh_unlock_if(taken);
}

DH_INTERPOSE(int, mprotect, void *start, size_t length, int protection, int no_key)
{
    (void)no_key;
    return protect_user_pages(start, length, protection, -1, DH_REAL(mprotect));
}

DH_INTERPOSE(int, pkey_mprotect, void *start, size_t length, int protection, int key)
{
    return protect_user_pages(start, length, protection, key, DH_REAL(pkey_mprotect));
}

DH_INTERPOSE(int, madvise, void *start, size_t length, int advice)
{
    int result = DH_REAL(madvise)(start, length, advice);
    if (result == 0)
        note_advice(start, length, advice);
    return result;
}
