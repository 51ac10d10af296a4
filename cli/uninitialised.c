/* If the program behaves differently when new blocks get another fill, it depends on a byte that it never
 * set. Giving the other fill only up to some block, and then only up to some byte of it, finds one by
 * bisection. */
#include "uninitialised.h"

#include "blame_session.h"

#include <fcntl.h>
#include <unistd.h>

enum observable { OUTPUT, STATUS, ALLOCATIONS, TRAIT_COUNT };

struct fingerprint {
    uint64_t observables[TRAIT_COUNT];
    struct dh_run_summary findings;
};

struct search {
    struct dh_blame_session session;
    struct fingerprint usual;
    bool is_deterministic[TRAIT_COUNT];
};

static uint64_t hash_of_file(const char *path)
{
    uint64_t hash = 0;
    unsigned char bytes[1 << 16];
    int file = open(path, O_RDONLY | O_CLOEXEC);
    for (ssize_t count; (count = read(file, bytes, sizeof bytes)) > 0;)
        for (ssize_t i = 0; i < count; i++)
            hash = dh_hash_word(hash, bytes[i] + 1U);
    if (file >= 0)
        close(file);
    return hash;
}

static struct fingerprint observe(struct search *search, struct dh_alt_fill refill)
{
    search->session.plan.refill = refill;
    struct dh_run_result result = dh_blame_session_run(&search->session, "leaks=none");
    struct fingerprint fingerprint = {
        {hash_of_file(result.run.output), (uint64_t)result.run.status,
         dh_hash_word(result.findings.next_number, result.findings.total_bytes)},
        result.findings};
    dh_run_discard(&result.run);
    return fingerprint;
}

/* The name of a steady trait that differs from the usual, or NULL. */
static const char *difference(const struct search *search, const struct fingerprint *fingerprint)
{
    static const char *const names[] = {"output differs", "exit status differs", "allocations differ"};
    for (int observable = 0; observable < TRAIT_COUNT; observable++)
        if (search->is_deterministic[observable] &&
            fingerprint->observables[observable] != search->usual.observables[observable])
            return names[observable];
    return NULL;
}

/* Finds the least value of *bound, a field of `refill`, that makes a difference. `high` does, and 0 does not.
 */
static void bisect(struct search *search, struct dh_alt_fill *refill, uint64_t *bound, uint64_t high,
                   const char *what)
{
    uint64_t low = 0;
    dh_cli_info("narrowing down the %s, in at most %d runs", what, 64 - __builtin_clzll(high | 1));
    while (high - low > 1) {
        *bound = low + (high - low) / 2;
        struct fingerprint fingerprint = observe(search, *refill);
        *(difference(search, &fingerprint) ? &high : &low) = *bound;
    }
    *bound = high;
}

static bool find_steady_traits(struct search *search)
{
    search->usual = observe(search, (struct dh_alt_fill){0});
    struct fingerprint again = observe(search, (struct dh_alt_fill){0});
    for (int observable = 0; observable < TRAIT_COUNT; observable++)
        search->is_deterministic[observable] =
            again.observables[observable] == search->usual.observables[observable];
    if (!search->is_deterministic[OUTPUT])
        dh_cli_info(
            "the program does not repeat: its output differs between equal runs, so that is not compared");
    if (!search->is_deterministic[ALLOCATIONS])
        dh_cli_info(
            "the program does not repeat: its allocations differ between equal runs, so no block can be "
            "singled out");
    return search->is_deterministic[ALLOCATIONS];
}

static bool find_fill_that_differs(struct search *search, struct dh_alt_fill *refill)
{
    static const uint8_t fills[] = {0x00, 0x7F, 0x01, 0xFF};
    for (size_t i = 0; i < DH_COUNT(fills); i++) {
        *refill = (struct dh_alt_fill){UINT64_MAX, UINT64_MAX, fills[i], DH_PROBE_NONE};
        struct fingerprint fingerprint = observe(search, *refill);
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

/* A program whose output varies by chance can lead a bisection anywhere, so its end is tried again. */
static bool narrow_down(struct search *search, struct dh_alt_fill *refill)
{
    bisect(search, refill, &refill->number, search->usual.findings.next_number, "block");
    bisect(search, refill, &refill->length, observe(search, *refill).findings.refilled_size, "byte");
    struct fingerprint with = observe(search, *refill);
    struct fingerprint without = observe(
        search, (struct dh_alt_fill){refill->number, refill->length - 1, refill->byte, DH_PROBE_NONE});
    bool is_confirmed = refill->length && difference(search, &with) && !difference(search, &without);
    if (!is_confirmed)
        dh_cli_info("the program does not repeat: the difference could not be tied to one byte");
    return is_confirmed;
}

static bool catch_read(struct search *search, struct dh_alt_fill refill, struct dh_run_result *best)
{
    for (refill.probe = DH_PROBE_SURE_READS; refill.probe <= DH_PROBE_ALL_READS; refill.probe++) {
        search->session.plan.refill = refill;
        struct dh_run_result result = dh_blame_session_run(&search->session, "leaks=none");
        DH_EACH(error, &result.findings.errors)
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
    struct dh_alt_fill refill = {0};
    dh_cli_info(
        "blame --uninitialised runs the program 7 times with the same input, and up to a few dozen times "
        "if another "
        "fill changes what it does; only the first run's output is shown");
    struct dh_run_result first = dh_blame_session_begin(&search.session, launch, "leaks=none");
    struct dh_run_result best = first;
    if (!first.findings.is_complete)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    search.session.rerun.keeps_output = true;
    bool is_found = find_steady_traits(&search) && find_fill_that_differs(&search, &refill) &&
                    narrow_down(&search, &refill);
    bool is_caught = is_found && catch_read(&search, refill, &best);
    dh_blame_session_publish(&search.session, &best);
    if (is_found && !is_caught)
        dh_cli_info("the program depends on the byte at offset %" PRIu64 " of block {%" PRIu64
                    "}, which it never set, but the read was not caught",
                    refill.length - 1, refill.number);
    return dh_blame_session_status(&search.session, &first, is_found || first.findings.errors.count);
}
