/* `dbgheap blame --uninitialised`. If the program behaves differently when new blocks get another fill byte,
 * it depends on a byte that it never set. A bisection finds that byte: first over the blocks that get the
 * other fill, and then over the bytes of one block. */
#include "blame_session.h"

#include <fcntl.h>
#include <unistd.h>

enum observable { OUTPUT, STATUS, ALLOCATIONS, OBSERVABLE_COUNT };

struct fingerprint {
    uint64_t observables[OBSERVABLE_COUNT];
    struct dh_run_summary summary;
};

struct search {
    struct dh_blame_session session;
    struct fingerprint baseline;
    bool is_deterministic[OBSERVABLE_COUNT];
};

static uint64_t hash_of_file(const char *path)
{
    uint64_t hash = 0;
    unsigned char bytes[1 << 16];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    for (ssize_t count; (count = read(fd, bytes, sizeof bytes)) > 0;)
        for (ssize_t i = 0; i < count; i++)
            hash = dh_hash_word(hash, bytes[i] + 1U);
    if (fd >= 0)
        close(fd);
    return hash;
}

static struct fingerprint observe(struct search *search, struct dh_alt_fill alt_fill)
{
    search->session.plan.alt_fill = alt_fill;
    struct dh_run_result result = dh_blame_session_run(&search->session, "leaks=none");
    struct fingerprint fingerprint = {
        {hash_of_file(result.run.output), (uint64_t)result.run.status,
         dh_hash_word(result.summary.end.next_number, result.summary.end.total_bytes)},
        result.summary};
    dh_run_discard(&result.run);
    return fingerprint;
}

/* Says which deterministic observable differs from the baseline run, or returns NULL. */
static const char *difference(const struct search *search, const struct fingerprint *fingerprint)
{
    static const char *const names[] = {"output differs", "exit status differs", "allocations differ"};
    for (int observable = 0; observable < OBSERVABLE_COUNT; observable++)
        if (search->is_deterministic[observable] &&
            fingerprint->observables[observable] != search->baseline.observables[observable])
            return names[observable];
    return NULL;
}

/* Finds the lowest value of *bound, a field of `alt_fill`, that changes the program's behaviour. `high` is
 * known to change it, and 0 is known not to. */
static void bisect(struct search *search, struct dh_alt_fill *alt_fill, uint64_t *bound, uint64_t high,
                   const char *what)
{
    uint64_t low = 0;
    dh_cli_info("narrowing down the %s, in at most %d runs", what, 64 - __builtin_clzll(high | 1));
    while (high - low > 1) {
        *bound = low + (high - low) / 2;
        struct fingerprint fingerprint = observe(search, *alt_fill);
        *(difference(search, &fingerprint) ? &high : &low) = *bound;
    }
    *bound = high;
}

static bool find_deterministic_observables(struct search *search)
{
    search->baseline = observe(search, (struct dh_alt_fill){0});
    struct fingerprint again = observe(search, (struct dh_alt_fill){0});
    for (int observable = 0; observable < OBSERVABLE_COUNT; observable++)
        search->is_deterministic[observable] =
            again.observables[observable] == search->baseline.observables[observable];
    if (!search->is_deterministic[OUTPUT])
        dh_cli_info(
            "the program does not repeat: its output differs between equal runs, so that is not compared");
    if (!search->is_deterministic[ALLOCATIONS])
        dh_cli_info(
            "the program does not repeat: its allocations differ between equal runs, so no block can be "
            "singled out");
    return search->is_deterministic[ALLOCATIONS];
}

static bool find_fill_that_differs(struct search *search, struct dh_alt_fill *alt_fill)
{
    static const uint8_t fills[] = {0x00, 0x7F, 0x01, 0xFF};
    for (size_t i = 0; i < DH_COUNT(fills); i++) {
        *alt_fill = (struct dh_alt_fill){UINT64_MAX, UINT64_MAX, fills[i], DH_PROBE_NONE};
        struct fingerprint fingerprint = observe(search, *alt_fill);
        if (difference(search, &fingerprint)) {
            dh_cli_info("with the fill 0x%02X, the %s", fills[i], difference(search, &fingerprint));
            return true;
        }
    }
    dh_cli_info(
        "the program behaved the same with each of %zu other fills, so no uninitialised read was found",
        DH_COUNT(fills));
    return false;
}

/* A program whose output varies by chance can mislead a bisection, so the result is confirmed with two more
 * runs. */
static bool narrow_down(struct search *search, struct dh_alt_fill *alt_fill)
{
    bisect(search, alt_fill, &alt_fill->number, search->baseline.summary.end.next_number, "block");
    bisect(search, alt_fill, &alt_fill->length, observe(search, *alt_fill).summary.alt_fill_size, "byte");
    struct fingerprint with = observe(search, *alt_fill);
    struct fingerprint without = observe(
        search, (struct dh_alt_fill){alt_fill->number, alt_fill->length - 1, alt_fill->byte, DH_PROBE_NONE});
    bool is_confirmed = alt_fill->length && difference(search, &with) && !difference(search, &without);
    if (!is_confirmed)
        dh_cli_info("the program does not repeat: the difference could not be tied to one byte");
    return is_confirmed;
}

static bool catch_read(struct search *search, struct dh_alt_fill alt_fill, struct dh_run_result *best)
{
    for (alt_fill.probe = DH_PROBE_SCALAR_READS; alt_fill.probe <= DH_PROBE_ALL_READS; alt_fill.probe++) {
        search->session.plan.alt_fill = alt_fill;
        struct dh_run_result result = dh_blame_session_run(&search->session, "leaks=none");
        DH_EACH(error, &result.summary.errors)
            if (error->kind == DH_UNINITIALISED_READ) {
                *best = result;
                return true;
            }
    }
    return false;
}

int dh_blame_uninitialised(struct dh_launch *launch)
{
    static struct search search;
    struct dh_alt_fill alt_fill = {0};
    dh_cli_info(
        "blame --uninitialised runs the program 7 times with the same input, and up to a few dozen times "
        "if another "
        "fill changes what it does; only the first run's output is shown");
    struct dh_run_result first = dh_blame_session_begin(&search.session, launch, "leaks=none");
    struct dh_run_result best = first;
    if (!first.summary.is_complete)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    search.session.rerun.keeps_output = true;
    bool is_found = find_deterministic_observables(&search) && find_fill_that_differs(&search, &alt_fill) &&
                    narrow_down(&search, &alt_fill);
    bool is_caught = is_found && catch_read(&search, alt_fill, &best);
    dh_blame_session_publish(&search.session, &best);
    if (is_found && !is_caught)
        dh_cli_info("the program depends on the byte at offset %" PRIu64 " of block {%" PRIu64
                    "}, which it never set, but the read was not caught",
                    alt_fill.length - 1, alt_fill.number);
    return dh_blame_session_status(&search.session, &first, is_found || first.summary.errors.count);
}
