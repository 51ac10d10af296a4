/* If the program behaves differently when new blocks get another fill, it depends on a byte that it never
 * set. Giving the other fill only up to some block, and then only up to some byte of it, finds one by
 * bisection. */
#include "uninitialised.h"

#include "inquest.h"

#include <fcntl.h>
#include <unistd.h>

enum trait { OUTPUT, STATUS, ALLOCATIONS, TRAIT_COUNT };

struct behaviour {
    uint64_t traits[TRAIT_COUNT];
    struct dh_run_summary findings;
};

struct search {
    struct dh_inquest inquest;
    struct behaviour usual;
    bool is_steady[TRAIT_COUNT];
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

static struct behaviour observe(struct search *search, struct dh_alt_fill refill)
{
    search->inquest.plan.refill = refill;
    struct dh_outcome outcome = dh_inquest_run(&search->inquest, "leaks=none");
    struct behaviour behaviour = {{hash_of_file(outcome.run.output), (uint64_t)outcome.run.status,
                                   dh_hash_word(outcome.findings.next_number, outcome.findings.total_bytes)},
                                  outcome.findings};
    dh_run_discard(&outcome.run);
    return behaviour;
}

/* The name of a steady trait that differs from the usual, or NULL. */
static const char *difference(const struct search *search, const struct behaviour *behaviour)
{
    static const char *const names[] = {"output differs", "exit status differs", "allocations differ"};
    for (int trait = 0; trait < TRAIT_COUNT; trait++)
        if (search->is_steady[trait] && behaviour->traits[trait] != search->usual.traits[trait])
            return names[trait];
    return NULL;
}

/* Finds the least value of *bound, a field of `refill`, that makes a difference. `high` does, and 0 does not.
 */
static void bisect(struct search *search, struct dh_alt_fill *refill, uint64_t *bound, uint64_t high,
                   const char *what)
{
    uint64_t low = 0;
    dh_tell("narrowing down the %s, in at most %d runs", what, 64 - __builtin_clzll(high | 1));
    while (high - low > 1) {
        *bound = low + (high - low) / 2;
        struct behaviour behaviour = observe(search, *refill);
        *(difference(search, &behaviour) ? &high : &low) = *bound;
    }
    *bound = high;
}

static bool find_steady_traits(struct search *search)
{
    search->usual = observe(search, (struct dh_alt_fill){0});
    struct behaviour again = observe(search, (struct dh_alt_fill){0});
    for (int trait = 0; trait < TRAIT_COUNT; trait++)
        search->is_steady[trait] = again.traits[trait] == search->usual.traits[trait];
    if (!search->is_steady[OUTPUT])
        dh_tell(
            "the program does not repeat: its output differs between equal runs, so that is not compared");
    if (!search->is_steady[ALLOCATIONS])
        dh_tell("the program does not repeat: its allocations differ between equal runs, so no block can be "
                "singled out");
    return search->is_steady[ALLOCATIONS];
}

static bool find_telling_fill(struct search *search, struct dh_alt_fill *refill)
{
    static const uint8_t fills[] = {0x00, 0x7F, 0x01, 0xFF};
    for (size_t i = 0; i < DH_COUNT(fills); i++) {
        *refill = (struct dh_alt_fill){UINT64_MAX, UINT64_MAX, fills[i], DH_PROBE_NONE};
        struct behaviour behaviour = observe(search, *refill);
        if (difference(search, &behaviour)) {
            dh_tell("with the fill 0x%02X, the %s", fills[i], difference(search, &behaviour));
            return true;
        }
    }
    dh_tell("the program behaved the same with each of %zu other fills, so no uninitialised read was found",
            DH_COUNT(fills));
    return false;
}

/* A program whose output varies by chance can lead a bisection anywhere, so its end is tried again. */
static bool narrow_down(struct search *search, struct dh_alt_fill *refill)
{
    bisect(search, refill, &refill->number, search->usual.findings.next_number, "block");
    bisect(search, refill, &refill->length, observe(search, *refill).findings.refilled_size, "byte");
    struct behaviour with = observe(search, *refill);
    struct behaviour without = observe(
        search, (struct dh_alt_fill){refill->number, refill->length - 1, refill->byte, DH_PROBE_NONE});
    bool is_confirmed = refill->length && difference(search, &with) && !difference(search, &without);
    if (!is_confirmed)
        dh_tell("the program does not repeat: the difference could not be tied to one byte");
    return is_confirmed;
}

static bool catch_read(struct search *search, struct dh_alt_fill refill, struct dh_outcome *telling)
{
    for (refill.probe = DH_PROBE_SURE_READS; refill.probe <= DH_PROBE_ALL_READS; refill.probe++) {
        search->inquest.plan.refill = refill;
        struct dh_outcome outcome = dh_inquest_run(&search->inquest, "leaks=none");
        DH_EACH(error, &outcome.findings.errors)
            if (error->kind == DH_UNINITIALISED_READ) {
                *telling = outcome;
                return true;
            }
    }
    return false;
}

int dh_blame_uninitialised(struct dh_launch *launch)
{
    static struct search search;
    struct dh_alt_fill refill = {0};
    dh_tell("blame --uninitialised runs the program 7 times with the same input, and up to a few dozen times "
            "if another "
            "fill changes what it does; only the first run's output is shown");
    struct dh_outcome first = dh_inquest_begin(&search.inquest, launch, "leaks=none");
    struct dh_outcome telling = first;
    if (!first.findings.is_complete)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    search.inquest.rerun.keeps_output = true;
    bool is_found =
        find_steady_traits(&search) && find_telling_fill(&search, &refill) && narrow_down(&search, &refill);
    bool is_caught = is_found && catch_read(&search, refill, &telling);
    dh_inquest_publish(&search.inquest, &telling);
    if (is_found && !is_caught)
        dh_tell("the program depends on the byte at offset %" PRIu64 " of block {%" PRIu64
                "}, which it never set, but the read was not caught",
                refill.length - 1, refill.number);
    return dh_inquest_status(&search.inquest, &first, is_found || first.findings.errors.count);
}
