/* Reads and writes around a block, or in it once it is freed. */
#include "blocks.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <sys/wait.h>

/* Arguments: the block's size, and the offset to write. */
CASE(poke)
{
    char *block = make(number_argument(0));
    memset(block, 'x', number_argument(0));
    block[number_argument(1)] = 'x'; /* @poke */
    free(block);                     /* @poke_free */
    puts("went on");
}

CASE(peek)
{
    volatile char *block = make(number_argument(0));
    printf("%d\n", block[number_argument(1)]); /* @peek */
    free((char *)block);
}

CASE(overflow_then_realloc)
{
    char *block = make(10);
    block[10] = 1;
    free(realloc(block, 20));
}

CASE(overflow_then_exit)
{
    kept = make(10);
    kept[10] = 1;
}

CASE(wide_store)
{
    char *block = make(13);
    *(volatile int *)(block + 10) = 0x01020304; /* @wide_store */
    free(block);
}

CASE(copy_too_much)
{
    char *block = make(100);
    char source[4096];
    memset(source, 'x', sizeof source);
    memcpy(block, source, number_argument(0)); /* @copy */
    free(block);
}

CASE(read_properly_then_overflow)
{
    char *block = make(13);
    int zero = open("/dev/zero", O_RDONLY);
    struct iovec whole = {block, 13};
    CHECK(read(zero, block, 13) == 13 && readv(zero, &whole, 1) == 13 && (size_t)block % 16 == 0);
    snprintf(block, 13, "%s", "twelve chars");
    free(make(1));
    CHECK(strcmp(block, "twelve chars") == 0);
    block[13] = 1; /* @after_read */
    free(block);
}

CASE(read_too_much)
{
    char *block = make(13);
    CHECK(read(open("/dev/zero", O_RDONLY), block, 14) == 14); /* @read_too_much */
    free(block);
}

/* The argument is where the damage starts, from the guilty block. Its neighbours are live, freed and reused.
 */
CASE(long_write)
{
    char *blocks[40];
    for (int i = 0; i < 40; i++)
        blocks[i] = make(24);
    free(blocks[22]);
    memset(blocks[20] + number_argument(0), 'A', number_argument(1));
    for (int i = 0; i < 20000; i++)
        free(make(24));
    for (int i = 39; i >= 0; i--)
        if (i != 22)
            free(blocks[i]);
}

CASE(write_after_free)
{
    char *block = make(number_argument(0));
    free(block);  /* @early_free */
    block[5] = 1; /* @late_write */
    for (long i = 0; i < number_argument(1); i++)
        free(make(number_argument(0)));
}

/* The write is far from both ends. The later blocks have another size, and only push it out. */
CASE(write_into_a_large_freed_block)
{
    char *block = make(number_argument(0));
    free(block);
    block[number_argument(0) / 2] = 1;
    for (int i = 0; i < 20; i++)
        free(make(100000)); /* @evict */
}

CASE(read_after_free)
{
    volatile char *block = make(24);
    free((char *)block);
    printf("%d\n", block[5]); /* @late_read */
}

CASE(write_after_realloc)
{
    char *block = make(24);
    kept = realloc(block, 25);
    block[5] = 1;
}

CASE(overflow_last_of_many)
{
    static char *blocks[200000];
    for (long i = 0; i < number_argument(0); i++)
        CHECK((blocks[i] = make(32)));
    CHECK(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    blocks[number_argument(0) - 1][32] = 1;
    for (long i = 0; i < number_argument(0); i++)
        free(blocks[i]);
}

CASE(write_at_both_ends)
{
    char *block = make(32);
    block[32] = 1;
    block[-1] = 1;
    free(block);
}

CASE(read_then_write_after_free)
{
    volatile char *block = make(32);
    free((char *)block);
    CHECK(block[0] == (char)0xDD); /* @read_first */
    block[20] = 1;                 /* @write_second */
}

CASE(misread_two_neighbours)
{
    volatile char *first = make(16);
    volatile char *second = make(16);
    free((char *)first);
    (void)first[0];   /* @first_neighbour */
    (void)second[16]; /* @second_neighbour */
    free((char *)second);
}

CASE(overflow_two_neighbours)
{
    volatile char *first = make(16);
    volatile char *second = make(16);
    first[16] = 1;  /* @overflow_one */
    second[16] = 2; /* @overflow_another */
    free((char *)first);
    free((char *)second);
}

__attribute__((noinline)) static void terminate(volatile char *text)
{
    text[16] = 0;
}

CASE(overflow_two_neighbours_in_one_function)
{
    char *first = make(16);
    char *second = make(16);
    terminate(first); /* @terminate_first */
    terminate(second);
    free(first);
    free(second);
}

/* The argument is the block's size. What is written must stay. */
CASE(misuse_one_block_on_many_lines)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    volatile char *block = make(number_argument(0));
    free((char *)block);
    for (int i = 0; i < 100; i++)
        (void)block[i];                                     /* @many_reads */
    *(volatile long *)(block + number_argument(0)) = 0;     /* @one_write */
    CHECK(!*(volatile long *)(block + number_argument(0))); /* @last_read */
    sigprocmask(SIG_SETMASK, NULL, &all);
    CHECK(sigismember(&all, SIGTRAP));
}

CASE(read_after_bad_library_calls)
{
    char copy[8];
    volatile char *block = make(16);
    free((char *)block);
    memcpy(copy, (char *)block, sizeof copy);
    (void)block[0];
    printf("%.4s\n", (char *)block);
    (void)block[1];
    CHECK(write(STDOUT_FILENO, (char *)block, 2) == 2);
    (void)block[2];
}

CASE(overflow_into_the_page_and_the_slack)
{
    volatile char *block = make(10);
    block[40] = 1;
    block[10] = 1;
    free((char *)block);
}

CASE(read_at_many_depths) /* NOLINT(misc-no-recursion) */
{
    static int depth;
    volatile char *block = make(4);
    free((char *)block);
    (void)*block;
    if (++depth < 12)
        read_at_many_depths();
}

/* The argument is how many blocks come and go in between. */
CASE(read_long_after_free)
{
    volatile char *block = make(64);
    free((char *)block);
    for (long i = 0; i < number_argument(0); i++)
        free(make(56));
    (void)*block;
}

/* Arguments: the block's size and alignment, and how many bytes to fill. */
CASE(fill_an_aligned_block)
{
    kept = memalign(number_argument(1), number_argument(0));
    memset(kept, 'x', number_argument(2));
}

CASE(run_through_the_neighbours)
{
    volatile char *blocks[8];
    for (int i = 0; i < 8; i++)
        blocks[i] = make(10);
    free((char *)blocks[2]);
    for (int i = 0; i < 30000; i++)
        blocks[0][i] = 1; /* @long_loop */
    for (int i = 0; i < 8; i++)
        free(i == 2 ? NULL : (char *)blocks[i]);
}

/* The arguments are the size, and the offset to write at, or none for a second free. */
CASE(misuse_a_large_block_much_later)
{
    char *block = make(number_argument(0));
    free(block); /* @large_free */
    for (int i = 0; i < 100; i++)
        free(make(number_argument(0)));
    if (arguments[1])
        block[number_argument(1)] = 1;
    else
        free(block);
}

static char *branch(unsigned path, int depth);

__attribute__((noinline)) static char *turn(unsigned path, int depth) /* NOLINT(misc-no-recursion) */
{
    return branch(path, depth);
}

/* Each path is a stack of its own. */
static char *branch(unsigned path, int depth) /* NOLINT(misc-no-recursion) */
{
    return !depth ? make(16) : path & 1 ? branch(path >> 1, depth - 1) : turn(path >> 1, depth - 1);
}

static char *lasting[20000];

static void use_up_the_sample(void)
{
    for (unsigned i = 0; i < 20000; i++)
        lasting[i] = branch(i, 13);
}

/* The argument says which block of the new call site is overrun, from 1. */
CASE(overflow_at_a_late_call_site)
{
    use_up_the_sample();
    for (long count = 1; count <= 20; count++) {
        char *block = make(32);
        block[count == number_argument(0) ? 32 : 0] = 1;
        free(block);
    }
}

CASE(read_after_free_late_in_the_run)
{
    use_up_the_sample();
    for (int i = 0; i < 1000000; i++)
        free(make(16));
    volatile char *block = make(16);
    free((char *)block);
    for (int i = 0; i < 100000; i++)
        free(make(16));
    printf("%d\n", block[3] + !lasting[0]); /* @late_in_the_run */
}

static int count_mappings(void)
{
    int lines = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int byte; (byte = getc(maps)) != EOF;)
        lines += byte == '\n';
    fclose(maps);
    return lines;
}

/* The argument is how often to fork. Prints the number of mappings after that. */
CASE(overflow_after_many_forks)
{
    for (int i = 0; i < 1000; i++) {
        lasting[i] = make(32);
        free(make(32));
    }
    for (long i = 0; i < number_argument(0); i++)
        if (fork() == 0)
            _exit(0);
        else
            CHECK(wait(NULL) > 0);
    printf("%d\n", count_mappings());
    lasting[5][32] = 1;
    char *late = make(32);
    late[32] = 1;
    free(late);
    for (int i = 0; i < 1000; i++)
        free(lasting[i]);
    /* These reuse the slots of two pages. */
    for (int i = 0; i < 3000; i++)
        free(memset(make(8000), 1, 8000));
}

/* Only the last child runs the test that has a bug. */
CASE(read_after_free_in_the_last_of_many_children)
{
    use_up_the_sample();
    for (int left = 100; left--; wait(NULL)) {
        if (fork() != 0)
            continue;
        free(make(8));
        if (!left)
            read_after_free();
        _exit(0);
    }
}
