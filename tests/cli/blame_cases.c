/* Bugs that take more than one run to find. */
#include "blocks.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>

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
    kept = make(10);
    kept[10] = 1; /* @while_blocked */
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
}

CASE(hang_without_memory)
{
    kept = malloc(6); /* @hangs */
    while (!kept)
        pause();
}

CASE(overflow_if_input_is_a_file)
{
    char *block = make(10);
    if (lseek(STDIN_FILENO, 0, SEEK_CUR) == 2)
        block[10] = 1; /* @if_file */
    free(block);
}

/* Its argument says where its input has to stand: -1 for a pipe. */
CASE(leak_by_kind_of_input)
{
    char byte = 0;
    if (lseek(STDIN_FILENO, 0, SEEK_CUR) != number_argument(0) || read(STDIN_FILENO, &byte, 1) != 1)
        return;
    char *block = malloc(10);
    OPAQUE(block);
    *(volatile char *)block = byte; /* @input_kept */
}

CASE(branch_on_copy_of_unset_array)
{
    int *array = malloc(4000);
    int *copy = malloc(4000);
    OPAQUE(array);
    memcpy(copy, array, (size_t)number_argument(0));
    OPAQUE(copy);
    if (copy[700]) /* @unset_element */
        puts("set");
    free(copy);
    free(array);
}

CASE(print_pid_and_unset_neighbours)
{
    volatile char *flags = malloc(4);
    OPAQUE(flags);
    printf("pid %d\n", getpid());
    if (flags[0]) /* @first_flag */
        puts("first");
    if (flags[1]) /* @second_flag */
        puts("second");
    free((void *)flags);
}

CASE(print_random_letters)
{
    unsigned char bytes[16];
    CHECK(getentropy(bytes, sizeof bytes) == 0);
    for (size_t i = 0; i < sizeof bytes; i++)
        putchar('a' + bytes[i] % 26);
}

CASE(branch_on_unset_byte_in_child)
{
    volatile char *flags = malloc(4);
    OPAQUE(flags);
    if (fork() == 0)
        _exit(flags[2] != 0);
    int status = 0;
    wait(&status);
    printf("%d\n", status);
    free((void *)flags);
}

CASE(branch_on_copy_after_reuse)
{
    static volatile char copy;
    char *block = malloc(8);
    OPAQUE(block);
    copy = *block;
    free(block);
    for (int i = 0; i < 100; i++)
        free(make(4000));
    for (int i = 0; i < 100; i++)
        make(8);
    if (copy) /* @copy_after_reuse */
        puts("set");
}

CASE(append_to_unset_string)
{
    char *text = malloc(100);
    text[1] = 0;
    OPAQUE(text);
    strcat(text, arguments[0]); /* @append_to_unset */
    puts(text);
    free(text);
}
