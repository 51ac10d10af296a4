/* Checked wrappers for the mem* and wmem* functions. `unit` is the size of an element. `fortified` is the
 * last argument of a _chk variant, and is only passed on. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_CHECKS
#include "runtime/api/interpose.h"
#include "runtime/calls/access_check.h"

#include <wchar.h>

DH_INLINE bool both_fit(const void *one, const void *other, size_t length)
{
    return dh_quick_check(one, length) && dh_quick_check(other, length);
}

DH_INLINE bool are_disjoint(const void *one, const void *other, size_t length)
{
    return (uint64_t)one - (uint64_t)other + length >= 2 * length;
}

#define WRAP_MEMCPY(symbol, name, unit, may_overlap) \
    DH_INTERPOSE_UNLESS(((may_overlap) || are_disjoint(to, from, count * (unit))) && \
                            both_fit(to, from, count * (unit)), \
                        void *, symbol, (to, from, count, fortified), void *to, const void *from, \
                        size_t count, size_t fortified) \
    { \
        dh_check_copy(DH_WRITES(to, count *(unit)), DH_READS(from, count *(unit)), may_overlap, \
                      DH_CALLER(name)); \
        return DH_REAL(symbol)(to, from, count, fortified); \
    }

#define WRAP_MEMSET(symbol, name, unit) \
    DH_INTERPOSE_UNLESS(dh_quick_check(to, count *(unit)), void *, symbol, (to, value, count, fortified), \
                        void *to, long value, size_t count, size_t fortified) \
    { \
        dh_check_access(DH_WRITES(to, count *(unit)), DH_CALLER(name)); \
        return DH_REAL(symbol)(to, value, count, fortified); \
    }

#define WRAP_BZERO(symbol, name) \
    DH_INTERPOSE(void *, symbol, void *to, size_t count, size_t fortified) \
    { \
        dh_check_access(DH_WRITES(to, count), DH_CALLER(name)); \
        return DH_REAL(symbol)(to, count, fortified); \
    }

/* These may read both buffers completely, wherever the first difference is, and glibc's do. */
#define WRAP_MEMCMP(symbol, name, unit) \
    DH_INTERPOSE_UNLESS(both_fit(one, other, count *(unit)), int, symbol, (one, other, count), \
                        const void *one, const void *other, size_t count) \
    { \
        dh_check_copy(DH_READS(one, count *(unit)), DH_READS(other, count *(unit)), true, DH_CALLER(name)); \
        return DH_REAL(symbol)(one, other, count); \
    }

/* These read only up to the first match. */
#define WRAP_MEMCHR(name, unit) \
    DH_INTERPOSE_UNLESS(!dh_is_in_heap(start), const char *, name, (start, value, count), const char *start, \
                        long value, size_t count) \
    { \
        dh_mute_faults(); \
        const char *found = DH_REAL(name)(start, value, count); \
        dh_unmute_faults(); \
        dh_check_access(DH_SCANS(start, found ? (size_t)(found - start) + (unit) : count *(unit)), \
                        DH_CALLER(name)); \
        return found; \
    }

#define WITH_CHK(WRAP, name, ...) WRAP(name, name, __VA_ARGS__) WRAP(__##name##_chk, name, __VA_ARGS__)

/* clang-format off */
WITH_CHK(WRAP_MEMCPY, memcpy, 1, false)
WITH_CHK(WRAP_MEMCPY, mempcpy, 1, false)
WRAP_MEMCPY(__mempcpy, mempcpy, 1, false)
WITH_CHK(WRAP_MEMCPY, memmove, 1, true)
WITH_CHK(WRAP_MEMCPY, wmemcpy, DH_WIDE, false)
WITH_CHK(WRAP_MEMCPY, wmempcpy, DH_WIDE, false)
WITH_CHK(WRAP_MEMCPY, wmemmove, DH_WIDE, true)
WITH_CHK(WRAP_MEMSET, memset, 1)
WITH_CHK(WRAP_MEMSET, wmemset, DH_WIDE)
WRAP_BZERO(bzero, bzero)
WRAP_BZERO(explicit_bzero, explicit_bzero)
WRAP_BZERO(__explicit_bzero_chk, explicit_bzero)
WRAP_BZERO(memfrob, memfrob)
WRAP_MEMCMP(memcmp, memcmp, 1)
WRAP_MEMCMP(__memcmpeq, memcmp, 1)
WRAP_MEMCMP(bcmp, bcmp, 1)
WRAP_MEMCMP(wmemcmp, wmemcmp, DH_WIDE)
WRAP_MEMCHR(memchr, 1)
WRAP_MEMCHR(rawmemchr, 1)
WRAP_MEMCHR(wmemchr, DH_WIDE)
/* clang-format on */

/* It allows an overlap. */
DH_INTERPOSE_OLD(void *, memcpy, void *to, const void *from, size_t count)
{
    dh_check_copy(DH_WRITES(to, count), DH_READS(from, count), true, DH_CALLER(memcpy));
    return DH_REAL(old_memcpy)(to, from, count);
}

DH_INTERPOSE(void, bcopy, const void *from, void *to, size_t count)
{
    dh_check_copy(DH_WRITES(to, count), DH_READS(from, count), true, DH_CALLER(bcopy));
    DH_REAL(bcopy)(from, to, count);
}

DH_INTERPOSE(void *, memrchr, const void *start, int value, size_t count)
{
    dh_check_access(DH_READS(start, count), DH_CALLER(memrchr));
    return DH_REAL(memrchr)(start, value, count);
}

DH_INTERPOSE(void *, memmem, const void *text, size_t length, const void *wanted, size_t wanted_length)
{
    dh_check_copy(DH_READS(text, wanted_length ? length : 0),
                  DH_READS(wanted, wanted_length <= length ? wanted_length : 0), true, DH_CALLER(memmem));
    return DH_REAL(memmem)(text, length, wanted, wanted_length);
}

DH_INTERPOSE(void *, memccpy, void *to, const char *from, int last, size_t count)
{
    dh_mute_faults();
    const char *found = DH_REAL(memchr)(from, last, count);
    dh_unmute_faults();
    size_t length = found ? (size_t)(found - from) + 1 : count;
    dh_check_copy(DH_WRITES(to, length), DH_SCANS(from, length), false, DH_CALLER(memccpy));
    return DH_REAL(memccpy)(to, from, last, count);
}
