/* Ways to lose a block, and to depend on a byte that was never set. */
#include "cases.h"

#include <pthread.h>
#include <signal.h>

#define APART __attribute__((noinline))

struct tag {
    long kind;
    char *text;
};

static struct tag *volatile current_tag;
static char *volatile slot;

APART static void work_a_while(void)
{
    for (volatile int i = 0; i < 2000000; i++)
        continue;
    for (int i = 0; i < 100; i++)
        free(strdup("churn"));
}

APART static void make_tag(void)
{
    current_tag = calloc(1, sizeof *current_tag);
    current_tag->text = strdup("draft");
}

CASE(overwrite_global_at_once)
{
    slot = malloc(30);
    slot = NULL; // @drop_at_once
}

CASE(overwrite_field_later)
{
    make_tag();
    work_a_while();
    current_tag->text = strdup("final"); // @drop_field
    work_a_while();
}

CASE(free_the_holder)
{
    make_tag();
    work_a_while();
    free(current_tag); // @drop_holder
    current_tag = NULL;
}

CASE(hand_over_then_overwrite)
{
    make_tag();
    work_a_while();
    slot = current_tag->text;
    current_tag->text = NULL;
    work_a_while();
    slot = NULL; // @drop_second_holder
}

APART static char *make_buffer(void)
{
    char *buffer = malloc(40);
    OPAQUE(buffer);
    return buffer;
}

APART static int forget_buffer(void)
{
    char *buffer = make_buffer();
    int length = snprintf(buffer, 40, "%d", getpid());
    return puts(buffer) + length;
}

CASE(return_without_free)
{
    CHECK(forget_buffer());
}

static void *lose_in_thread(void *unused)
{
    overwrite_field_later();
    return unused;
}

CASE(lose_with_signals_blocked)
{
    sigset_t all;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_create(&thread, NULL, lose_in_thread, NULL);
    pthread_join(thread, NULL);
}

APART static void damage(int one, int other)
{
    volatile char *block = malloc(13);
    if (one)
        block[13] = 1; // @first_writer
    if (other)
        block[-1] = 1; // @second_writer
    free((void *)block);
}

CASE(damage_and_lose)
{
    for (int i = 0; i < 6; i++)
        damage(i % 2, !(i % 2));
    overwrite_global_at_once();
}

struct job {
    char state;
    const char *name;
    int worker;
};

APART static void start(const volatile struct job *job)
{
    if (job->worker <= 0) // @read_unset
        puts(job->name);
}

CASE(branch_on_unset_field)
{
    struct job *job = malloc(sizeof *job);
    job->name = "job";
    job = realloc(job, 2 * sizeof *job);
    start(job);
    free(job);
}

CASE(copy_padding)
{
    struct job *jobs = malloc(2 * sizeof *jobs);
    jobs->state = 0;
    jobs->name = "job";
    jobs->worker = 0;
    start(memcpy(jobs + 1, jobs, sizeof *jobs));
    free(jobs);
}

CASE(print_new_byte)
{
    unsigned char *byte = malloc(1);
    OPAQUE(byte);
    printf("%d\n", *byte);
    free(byte);
}
