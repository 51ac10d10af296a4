/* The parsers of numbers, sizes and ranges. */
#include "cases.h"

#include "options/values.h"

static bool is_size(const char *text, uint64_t expected)
{
    uint64_t value;
    return dh_parse_size(text, &value) && value == expected;
}

static bool is_range(const char *text, uint64_t least, uint64_t most)
{
    struct dh_range range;
    return dh_parse_range(text, &range) && range.least == least && range.most == most;
}

CASE(sizes_have_binary_units)
{
    CHECK(is_size("0", 0) && is_size("010", 10) && is_size("0xfF", 255));
    CHECK(is_size("3k", 3 << 10) && is_size("3M", 3 << 20) && is_size("3G", UINT64_C(3) << 30));
    CHECK(is_size("18446744073709551615", UINT64_MAX));
}

CASE(bad_sizes_are_refused)
{
    const char *texts[] = {"", "K", "-1", "0x", "1f", "1KB", "1T", "18446744073709551616", "17179869184G"};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        CHECK(!dh_parse_size(texts[i], &(uint64_t){0}));
}

CASE(ranges_may_be_open)
{
    CHECK(is_range("1..2K", 1, 2048) && is_range("5..5", 5, 5));
    CHECK(is_range("..7", 0, 7) && is_range("7..", 7, UINT64_MAX));
    CHECK(!dh_parse_range("7", &(struct dh_range){0}) && !dh_parse_range("2..1", &(struct dh_range){0}));
}
