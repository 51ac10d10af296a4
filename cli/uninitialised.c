/* `dbgheap blame --uninitialised`. If the program behaves differently when new blocks get another fill byte,
 * it depends on a byte that it never set. Bisections find the block, then the byte, and then the read that
 * matters: the first one that is enough to change the behaviour if the byte gets its usual fill back after
 * it. */
#include "blame_session.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum observable { OUTPUT, STATUS, ALLOCATIONS, ERRORS, OBSERVABLE_COUNT };
enum { CONFIRMATIONS = 4, READS_MAX = 1 << 16, FALSE_LEADS_MAX = 2 };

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

/* All runs are alike, since the translator moves the addresses that a program may print. */
static struct fingerprint observe(struct search *search, struct dh_alt_fill alt_fill)
{
    search->session.plan.alt_fill = alt_fill;
    struct dh_run_result result = dh_blame_session_run(&search->session, DH_BLAME_SETTINGS " leaks=none");
    struct fingerprint fingerprint = {
        {hash_of_file(result.run.output), (uint64_t)result.run.status,
         dh_hash_word(result.summary.end.next_number, result.summary.end.total_bytes),
         result.summary.errors.count},
        result.summary};
    dh_run_discard(&result.run);
    return fingerprint;
}

/* Says which deterministic observable differs from the baseline run, or returns NULL. */
static const char *difference(const struct search *search, struct fingerprint fingerprint)
{
    static const char *const names[] = {"output differs", "exit status differs", "allocations differ",
                                        "heap errors differ"};
    for (int observable = 0; observable < OBSERVABLE_COUNT; observable++)
        if (search->is_deterministic[observable] &&
            fingerprint.observables[observable] != search->baseline.observables[observable])
            return names[observable];
    return NULL;
}

static bool differs(struct search *search, struct dh_alt_fill alt_fill)
{
    return difference(search, observe(search, alt_fill)) != NULL;
}

/* Finds the lowest value of *bound, a field of `alt_fill`, that changes the program's behaviour. `high` is
 * known to change it, and `low` is known not to. */
static void bisect(struct search *search, struct dh_alt_fill *alt_fill, uint64_t *bound, uint64_t low,
                   uint64_t high)
{
    while (high - low > 1) {
        *bound = low + (high - low) / 2;
        *(differs(search, *alt_fill) ? &high : &low) = *bound;
    }
    *bound = high;
}

/* Repeats the baseline run, and stops comparing whatever differs. Returns whether blocks can still be singled
 * out. */
static bool test_determinism(struct search *search)
{
    struct fingerprint again = observe(search, (struct dh_alt_fill){0});
    for (int observable = 0; observable < OBSERVABLE_COUNT; observable++) {
        if (!search->is_deterministic[observable] ||
            again.observables[observable] == search->baseline.observables[observable])
            continue;
        search->is_deterministic[observable] = false;
        if (observable == OUTPUT)
            dh_cli_info("the program does not repeat: its output differs between equal runs, so that is not "
                        "compared");
        if (observable == ALLOCATIONS)
            dh_cli_info("the program does not repeat: its allocations differ between equal runs, so no block "
                        "can be singled out");
    }
    return search->is_deterministic[ALLOCATIONS];
}

static bool find_fill_that_differs(struct search *search, struct dh_alt_fill *alt_fill)
{
    static const uint8_t fills[] = {0x00, 0x7F, 0x01, 0xFF};
    for (size_t i = 0; i < DH_COUNT(fills); i++) {
        *alt_fill = (struct dh_alt_fill){UINT64_MAX, UINT64_MAX, fills[i], UINT8_MAX, false, 0};
        const char *what = difference(search, observe(search, *alt_fill));
        if (what && differs(search, *alt_fill)) {
            dh_cli_info("with the fill 0x%02X, the %s", fills[i], what);
            return true;
        }
    }
    return false;
}

/* One bit, if one is enough, tells a bit field from its neighbours. */
static void find_bits(struct search *search, struct dh_alt_fill *alt_fill)
{
    uint8_t changed = (uint8_t)(alt_fill->byte ^ search->session.rerun.launch->options.fill);
    for (alt_fill->mask = 1; alt_fill->mask; alt_fill->mask <<= 1)
        if (alt_fill->mask & changed && differs(search, *alt_fill))
            return;
    alt_fill->mask = changed;
}

/* Returns the signature of its stack, or 0 if no read of the byte makes the difference. */
static uint64_t find_read(struct search *search, struct dh_alt_fill *alt_fill)
{
    alt_fill->limits_reads = true;
    for (alt_fill->reads = 1; alt_fill->reads <= READS_MAX; alt_fill->reads *= 2) {
        struct fingerprint fingerprint = observe(search, *alt_fill);
        if (difference(search, fingerprint)) {
            bisect(search, alt_fill, &alt_fill->reads, alt_fill->reads / 2, alt_fill->reads);
            return observe(search, *alt_fill).summary.last_read;
        }
        if (!fingerprint.summary.last_read)
            break;
    }
    return 0;
}

/* A program whose output varies by chance can mislead a bisection. */
static bool is_confirmed(struct search *search, struct dh_alt_fill with)
{
    struct dh_alt_fill without = with;
    if (with.limits_reads)
        without.reads--;
    else
        without.length--;
    for (int i = 0; i < CONFIRMATIONS; i++)
        if (!differs(search, with) || differs(search, without))
            return false;
    return true;
}

/* If a read has been found already, this is the same bug in other bytes. */
static void add_to_plan(struct dh_plan *plan, struct dh_unset_byte byte)
{
    for (size_t i = 0; i < plan->byte_count; i++) {
        if (plan->bytes[i].read_signature != byte.read_signature)
            continue;
        byte.read_signature = 0;
        if (plan->bytes[i].signature == byte.signature && plan->bytes[i].start != byte.start)
            byte.start = 0, byte.end = UINT64_MAX;
    }
    plan->bytes[plan->byte_count++] = byte;
}

/* Returns whether the difference could be tied to one byte. Without the translator, that is all that can be
 * found. */
static bool find_byte(struct search *search, struct dh_alt_fill alt_fill)
{
    enum { FIELD_SIZE = 4 };
    dh_cli_info("narrowing that down to a block, a byte and a read");
    bisect(search, &alt_fill, &alt_fill.number, 0, search->baseline.summary.end.next_number);
    struct dh_run_block block = observe(search, alt_fill).summary.alt_fill_block;
    bisect(search, &alt_fill, &alt_fill.length, 0, block.size);
    if (!alt_fill.length)
        return false;
    find_bits(search, &alt_fill);
    bool is_exact = search->baseline.summary.end.is_exact;
    uint64_t read = is_exact ? find_read(search, &alt_fill) : 0;
    if ((is_exact && !read) || !is_confirmed(search, alt_fill))
        return false;
    uint64_t offset = alt_fill.length - 1;
    uint64_t field = offset - offset % FIELD_SIZE;
    add_to_plan(&search->session.plan, (struct dh_unset_byte){alt_fill.number, offset, alt_fill.mask, read,
                                                              block.signature, field, field + FIELD_SIZE});
    return true;
}

/* Returns whether a difference is left that could not be explained. */
static bool find_bytes(struct search *search)
{
    struct dh_alt_fill alt_fill;
    search->baseline = observe(search, (struct dh_alt_fill){0});
    memset(search->is_deterministic, true, sizeof search->is_deterministic);
    for (int false_leads = 0; test_determinism(search);) {
        if (!find_fill_that_differs(search, &alt_fill))
            return false;
        if (search->session.plan.byte_count == DH_PLAN_BYTES_MAX ||
            (!find_byte(search, alt_fill) && ++false_leads == FALSE_LEADS_MAX))
            break;
    }
    return true;
}

static void explain_result(const struct dh_plan *plan, const struct dh_run_summary *final, bool is_open)
{
    size_t reported = 0;
    DH_EACH(error, &final->errors)
        reported += error->kind == DH_UNINITIALISED_READ;
    for (size_t i = 0; !reported && i < plan->byte_count; i++)
        dh_cli_info("the program depends on the byte at offset %" PRIu64 " of block {%" PRIu64
                    "}, which it never set, but the read was not caught",
                    plan->bytes[i].offset, plan->bytes[i].number);
    if (is_open)
        dh_cli_info(plan->byte_count ? "there may be more such reads; mend these, and try again"
                                     : "the program does not repeat, so it is not known whether it reads a "
                                       "byte that it never set");
    else if (!plan->byte_count)
        dh_cli_info(
            "the program behaved the same with each of 4 other fills, so no uninitialised read was found");
}

int dh_blame_uninitialised(struct dh_launch *launch)
{
    static struct search search;
    struct dh_plan *plan = &search.session.plan;
    dh_cli_info("blame --uninitialised runs the program 7 times with the same input, and a few dozen times "
                "more for each "
                "finding; only the first run's output is shown");
    struct dh_run_result first =
        dh_blame_session_begin(&search.session, launch, DH_BLAME_SETTINGS " leaks=none");
    if (!first.summary.is_complete)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    search.session.rerun.keeps_output = true;
    bool is_open = find_bytes(&search);
    plan->alt_fill = (struct dh_alt_fill){0};
    plan->reports_bytes = true;
    struct dh_run_result final =
        plan->byte_count ? dh_blame_session_run(&search.session, DH_BLAME_SETTINGS " leaks=none") : first;
    dh_blame_session_publish(&search.session, &final);
    explain_result(plan, &final.summary, is_open);
    return dh_blame_session_status(&search.session, &first, plan->byte_count || first.summary.errors.count);
}
