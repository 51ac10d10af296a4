/* One heap bug per case. */
#include "cases.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <sys/wait.h>

static char *volatile kept;
static char global[32];

__attribute__((noinline)) static char *make(size_t size)
{
    char *block = malloc(size); /* @make */
    OPAQUE(block);
    return block;
}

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

CASE(free_twice)
{
    char *block = make(24);
    free(block); /* @first_free */
    free(block); /* @second_free */
    puts("went on");
}

CASE(realloc_freed)
{
    char *block = make(24);
    free(block);
    CHECK(!realloc(block, 48));
}

CASE(free_no_block)
{
    char local[32];
    kept = make(24);
    char *pointers[] = {local, global, kept + 8, (char *)0x123450, (char *)0xDDDDDDDDDDDDDDDD};
    free(pointers[number_argument(0)]);
    puts("went on");
}

CASE(lose)
{
    make(24); /* @lose */
    puts("lost one");
    scrub();
    if (*arguments && strcmp(*arguments, "_exit") == 0)
        _exit(3);
    if (*arguments && strcmp(*arguments, "quick_exit") == 0)
        quick_exit(3);
    if (*arguments)
        exit(3);
}

CASE(lose_ring)
{
    void **first = (void **)make(16);
    void **second = (void **)make(32);
    void **third = (void **)make(48);
    *first = second;
    *second = third;
    *third = first;
}

CASE(lose_directory)
{
    CHECK(opendir("/"));
}

static void *lose_one(void *unused)
{
    char *volatile block = make(40);
    (void)block;
    return unused;
}

CASE(lose_in_thread)
{
    pthread_t thread;
    pthread_create(&thread, NULL, lose_one, NULL);
    pthread_join(thread, NULL);
}

CASE(keep)
{
    kept = make(24);
}

CASE(flood)
{
    for (int i = 0; i < 1000000; i++)
        make(8);
    for (int i = 0; i < 20000; i++) {
        char *block = make(10);
        block[10] = 1;
        free(block);
        free(block);
    }
}

CASE(follow_stale_pointer)
{
    char *volatile *holder = (char **)make(16);
    kept = make(10);
    kept[10] = 1;
    if (strcmp(*arguments, "freed") == 0)
        free((void *)holder);
    **holder = 1; /* @crash */
}

CASE(die)
{
    raise((int)number_argument(0));
    puts("survived");
}

/* NOLINTNEXTLINE(misc-no-recursion) */
CASE(exhaust_stack)
{
    char *frame = (char *)__builtin_alloca(512);
    OPAQUE(frame);
    if (!kept)
        exhaust_stack();
    OPAQUE(frame);
}

CASE(fork_and_lose)
{
    make(24);
    scrub();
    if (fork() == 0) {
        make(56);
        scrub();
        exit(0);
    }
    int status;
    wait(&status);
    CHECK(status == 0);
}

CASE(overflow_on_request)
{
    char *block = make(10);
    char line[8] = "";
    if (fgets(line, sizeof line, stdin) && *line == 'y')
        block[10] = 1; /* @on_request */
    free(block);
}

/* Each run adds a byte to the file, and so can differ from the one before. */
static long count_run(void)
{
    int file = open("runs", O_WRONLY | O_CREAT | O_APPEND, 0600);
    CHECK(write(file, "x", 1) == 1);
    return lseek(file, 0, SEEK_CUR);
}

CASE(overflow_with_shifting_number)
{
    for (long i = count_run(); i > 0; i--)
        free(make(1));
    char *block = make(10);
    block[10] = 1; /* @shifting */
    free(block);
}

CASE(overflow_only_once)
{
    char *block = make(10);
    block[count_run() == 1 ? 10 : 0] = 1;
    free(block);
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

CASE(error_paths)
{
    char *checked = malloc(1);
    if (!checked)
        exit(1);
    free(checked);
    kept = malloc(2); /* @unchecked */
    *kept = 1;
    char *first = malloc(3);
    if (!first)
        return;
    char *second = malloc(4); /* @leaks_first */
    if (!second)
        return;
    free(first);
    char *third = malloc(5); /* @frees_twice */
    free(second);
    free(third ? third : second);
    kept = realloc(kept, 6); /* @hangs */
    while (!kept)
        pause();
}

CASE(fail_first)
{
    CHECK(!malloc(1) && errno == ENOMEM);
    CHECK((kept = malloc(1)));
}

static void *churn_and_overflow(void *guilty)
{
    for (int i = 0; i < 3000; i++)
        free(make(1 + i % 9));
    char *block = make(10);
    block[guilty ? 10 : 9] = 1; /* @threaded */
    free(block);
    return NULL;
}

CASE(overflow_among_threads)
{
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, churn_and_overflow, i == 2 ? threads : NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
}

CASE(overflow_with_signals_blocked)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    overflow_then_exit();
}
