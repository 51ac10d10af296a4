/* `dbgheap blame --uninitialised`. If the program behaves differently when new blocks get another fill byte,
 * it depends on a byte that it never set. Bisections find the block, then the byte, and then the read that
 * matters: the first one after which it is too late to give the byte the other fill. */
#include "blame_session.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

enum observable { OUTPUT, STATUS, ALLOCATIONS, ERRORS, OBSERVABLE_COUNT };
enum { CONFIRMATIONS = 4, CONFIRMATIONS_WITHOUT_READ = 12, READS_MAX = 1 << 16, FALSE_LEADS_MAX = 2 };

struct fingerprint {
    uint64_t observables[OBSERVABLE_COUNT];
    struct dh_run_summary summary;
};

struct search {
    struct dh_blame_session session;
    struct fingerprint baseline;
    const char *baseline_output;
    bool is_deterministic[OBSERVABLE_COUNT];
    struct dh_map varying_lines; /* by `words`: lines whose numbers differ between equal runs */
};

/* Hashes of a line of output. */
struct line {
    uint64_t whole;
    uint64_t words; /* without digits and spaces */
};

static bool read_line(FILE *file, struct line *line)
{
    *line = (struct line){0, 1};
    int byte = EOF;
    while (file && byte != '\n' && (byte = getc_unlocked(file)) != EOF) {
        line->whole = dh_hash_word(line->whole, (unsigned)byte + 1);
        if (!isdigit(byte) && byte != ' ')
            line->words = dh_hash_word(line->words, (unsigned)byte + 1);
    }
    return line->whole;
}

static uint64_t hash_of_output(const struct search *search, const char *path)
{
    uint64_t hash = 0;
    FILE *file = fopen(path, "re");
    for (struct line line; read_line(file, &line);)
        hash = dh_hash_word(hash, dh_map_get(&search->varying_lines, line.words) ? line.words : line.whole);
    if (file)
        fclose(file);
    return hash;
}

/* A program that prints its pid or its timing can still be judged by the rest of its output. */
static void note_varying_lines(struct search *search, const char *output)
{
    FILE *files[] = {fopen(search->baseline_output, "re"), fopen(output, "re")};
    for (struct line one, other; read_line(files[0], &one) && read_line(files[1], &other);)
        if (one.whole != other.whole && one.words == other.words)
            *dh_map_at(&dh_cli_arena, &search->varying_lines, one.words) = search;
    for (size_t i = 0; i < DH_COUNT(files); i++)
        if (files[i])
            fclose(files[i]);
    search->baseline.observables[OUTPUT] = hash_of_output(search, search->baseline_output);
}

/* All runs are alike, since the translator moves the addresses that a program may print. */
static struct dh_run_result run_with(struct search *search, struct dh_alt_fill alt_fill)
{
    search->session.plan.alt_fill = alt_fill;
    return dh_blame_session_run(&search->session, DH_BLAME_SETTINGS " leaks=none");
}

static struct fingerprint fingerprint_of(const struct search *search, const struct dh_run_result *result)
{
    return (struct fingerprint){
        {hash_of_output(search, result->run.output), (uint64_t)result->run.status,
         dh_hash_word(result->summary.end.next_number, result->summary.end.total_bytes),
         result->summary.errors.count},
        result->summary};
}

static struct fingerprint observe(struct search *search, struct dh_alt_fill alt_fill)
{
    struct dh_run_result result = run_with(search, alt_fill);
    struct fingerprint fingerprint = fingerprint_of(search, &result);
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
    struct dh_run_result result = run_with(search, (struct dh_alt_fill){0});
    note_varying_lines(search, result.run.output);
    struct fingerprint again = fingerprint_of(search, &result);
    dh_run_discard(&result.run);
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

/* Leaves out the bits that make no difference, which tells a bit field from its neighbours. */
static void find_bits(struct search *search, struct dh_alt_fill *alt_fill)
{
    struct fingerprint usual = search->baseline;
    search->baseline = observe(search, *alt_fill);
    alt_fill->mask = (uint8_t)(alt_fill->byte ^ search->session.rerun.launch->options.fill);
    for (uint8_t bit = 1; bit; bit <<= 1) {
        struct dh_alt_fill fewer = *alt_fill;
        fewer.mask &= (uint8_t)~bit;
        if (fewer.mask != alt_fill->mask && !differs(search, fewer))
            *alt_fill = fewer;
    }
    search->baseline = usual;
}

/* A program whose output varies by chance can mislead a bisection. */
static bool is_confirmed(struct search *search, struct dh_alt_fill with, int times)
{
    struct dh_alt_fill without = with;
    if (with.limits_reads)
        without.reads--;
    else
        without.length--;
    for (int i = 0; i < times; i++)
        if (!differs(search, with) || differs(search, without))
            return false;
    return true;
}

/* Returns the signature of its stack, or 0 if no read of the byte makes the difference. Here the baseline is
 * the run in which all reads get the other fill. */
static uint64_t find_read(struct search *search, struct dh_alt_fill alt_fill)
{
    struct fingerprint usual = search->baseline;
    uint64_t signature = 0;
    search->baseline = observe(search, alt_fill);
    alt_fill.limits_reads = true;
    for (alt_fill.reads = 1; alt_fill.reads <= READS_MAX; alt_fill.reads *= 2) {
        struct fingerprint fingerprint = observe(search, alt_fill);
        if (difference(search, fingerprint)) {
            bisect(search, &alt_fill, &alt_fill.reads, alt_fill.reads / 2, alt_fill.reads);
            if (is_confirmed(search, alt_fill, CONFIRMATIONS))
                signature = observe(search, alt_fill).summary.last_read;
            break;
        }
        if (!fingerprint.summary.last_read)
            break;
    }
    search->baseline = usual;
    return signature;
}

/* If a read has been found already, this is the same bug in other bytes: those of one number, or of an array.
 */
static void add_to_plan(struct dh_plan *plan, struct dh_unset_byte byte)
{
    struct dh_unset_byte found = byte;
    for (const struct dh_unset_byte *known = plan->bytes; known < plan->bytes + plan->byte_count; known++) {
        if (known->read_signature != found.read_signature)
            continue;
        byte.read_signature = 0;
        if (known->signature != byte.signature)
            continue;
        uint64_t distance = known->offset ^ byte.offset;
        uint64_t size = distance < sizeof(uint32_t) ? sizeof(uint32_t) : sizeof(uint64_t);
        byte.start = distance < size ? byte.offset - byte.offset % size : 0;
        byte.end = distance < size ? byte.start + size : UINT64_MAX;
    }
    plan->bytes[plan->byte_count++] = byte;
}

static void explain_missed_read(uint64_t number, uint64_t offset)
{
    dh_cli_info("the program depends on the byte at offset %" PRIu64 " of block {%" PRIu64
                "}, which it never set, but the read was not caught",
                offset, number);
}

/* Returns whether the difference could be tied to one byte. Without the translator, that is all that can be
 * found. */
static bool find_byte(struct search *search, struct dh_alt_fill alt_fill)
{
    dh_cli_info("narrowing that down to a block, a byte and a read");
    bisect(search, &alt_fill, &alt_fill.number, 0, search->baseline.summary.end.next_number);
    struct dh_run_block block = observe(search, alt_fill).summary.alt_fill_block;
    bisect(search, &alt_fill, &alt_fill.length, 0, block.size);
    if (!alt_fill.length)
        return false;
    find_bits(search, &alt_fill);
    if (!is_confirmed(search, alt_fill, CONFIRMATIONS))
        return false;
    uint64_t read = search->baseline.summary.end.is_exact ? find_read(search, alt_fill) : 0;
    if (!read && !is_confirmed(search, alt_fill, CONFIRMATIONS_WITHOUT_READ))
        return false;
    if (!read)
        explain_missed_read(alt_fill.number, alt_fill.length - 1);
    uint64_t offset = alt_fill.length - 1;
    add_to_plan(&search->session.plan, (struct dh_unset_byte){alt_fill.number, offset, alt_fill.mask, read,
                                                              block.signature, offset, offset + 1});
    return true;
}

/* Returns whether a difference is left that could not be explained. */
static bool find_bytes(struct search *search)
{
    struct dh_alt_fill alt_fill;
    struct dh_run_result baseline = run_with(search, (struct dh_alt_fill){0});
    search->baseline_output = baseline.run.output;
    search->baseline = fingerprint_of(search, &baseline);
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

static void explain_result(const struct search *search, const struct dh_run_summary *final, bool is_open)
{
    const struct dh_plan *plan = &search->session.plan;
    size_t reported = 0;
    DH_EACH(error, &final->errors)
        reported += error->kind == DH_UNINITIALISED_READ;
    for (size_t i = 0; !reported && i < plan->byte_count; i++)
        if (plan->bytes[i].read_signature)
            explain_missed_read(plan->bytes[i].number, plan->bytes[i].offset);
    if (search->varying_lines.count && search->is_deterministic[OUTPUT])
        dh_cli_info(
            "the program does not repeat: the numbers in some lines of its output differ between equal "
            "runs, so those were not compared");
    if (plan->byte_count && is_open)
        dh_cli_info("there may be more such reads; mend these, and try again");
    else if (!plan->byte_count && (is_open || !search->is_deterministic[OUTPUT]))
        dh_cli_info(
            "the program does not repeat, so it is not known whether it reads a byte that it never set");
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
    explain_result(&search, &final.summary, is_open);
    return dh_blame_session_status(&search.session, &first, plan->byte_count || first.summary.errors.count);
}
