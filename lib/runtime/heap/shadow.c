#include "runtime/heap/shadow.h"

#include "arch/arch.h"
#include "format/layout.h"
#include "runtime/os/pages.h"

#include <string.h>
#include <sys/mman.h>

/* From this many bytes of shadow on, unpoisoning gives the pages back rather than writing to them. */
enum { RELEASED_MIN = 256 << 10 };

uint8_t *dh_shadow;

static void zero(uint8_t *bytes, size_t count)
{
    uint8_t *inner = (uint8_t *)dh_round_up((uint64_t)bytes, DH_PAGE);
    size_t inner_count = (count - (size_t)(inner - bytes)) & -(size_t)DH_PAGE;
    if (count < RELEASED_MIN || !dh_advise(inner, inner_count, MADV_DONTNEED)) {
        memset(bytes, 0, count);
        return;
    }
    memset(bytes, 0, (size_t)(inner - bytes));
    memset(inner + inner_count, 0, (size_t)(bytes + count - inner) - inner_count);
}

static void set_bits(uint8_t *byte, unsigned bits, bool is_set)
{
    *byte = (uint8_t)(is_set ? *byte | bits : *byte & ~bits);
}

static void set_range(uint64_t start, uint64_t length, bool is_poisoned)
{
    uint8_t *shadow = dh_shadow;
    if (!shadow || !length)
        return;
    uint8_t *first = shadow + start / 8;
    uint8_t *last = shadow + (start + length - 1) / 8;
    unsigned first_bits = 0xFFU << start % 8;
    unsigned last_bits = 0xFFU >> (7 - (start + length - 1) % 8);
    set_bits(first, first == last ? first_bits & last_bits : first_bits, is_poisoned);
    if (first == last)
        return;
    set_bits(last, last_bits, is_poisoned);
    if (is_poisoned)
        memset(first + 1, 0xFF, (size_t)(last - first - 1));
    else
        zero(first + 1, (size_t)(last - first - 1));
}

void dh_poison_all(uint64_t start, uint64_t length)
{
    set_range(start, length, true);
}

void dh_poison(uint64_t start, uint64_t length)
{
    uint64_t ends = length <= DH_FULL_FILL_MAX ? 0 : DH_PARTIAL_FILL;
    set_range(start, ends, true);
    set_range(ends ? start + length - ends : start, ends ? ends : length, true);
}

void dh_unpoison(uint64_t start, uint64_t length)
{
    set_range(start, length, false);
}

uint64_t dh_find_poison(uint64_t start, uint64_t length)
{
    enum { BITS_PER_LOAD = 56 };
    const uint8_t *shadow = dh_shadow;
    uint64_t end = start + length;
    for (uint64_t at = start; shadow && at < end && !(at >> DH_ADDRESS_BITS); at += BITS_PER_LOAD) {
        uint64_t bits = *(const dh_shadow_word *)(shadow + at / 8) >> at % 8;
        if (bits)
            return dh_min(end, at + (uint64_t)__builtin_ctzll(bits));
    }
    return end;
}
