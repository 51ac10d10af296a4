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

APART static void read_one_line(void)
{
    char *line = NULL;
    size_t size = 0;
    FILE *file = fmemopen("one\n", 4, "r");
    CHECK(getline(&line, &size, file) > 0 && fclose(file) == 0);
    CHECK(fputs(line, stdout) >= 0); // @use_line
}

CASE(forget_out_parameter)
{
    read_one_line();
    work_a_while();
}

static void print_number(void)
{
    char *text;
    CHECK(asprintf(&text, "%d", 5) > 0);
    CHECK(puts(text) >= 0); // @use_number
}

CASE(forget_in_inlined_function)
{
    print_number();
    work_a_while();
}

CASE(skip_element_of_grown_array)
{
    static char **volatile items;
    for (size_t count = 0; count < 600; count++) {
        items = realloc(items, (count + 1) * sizeof *items);
        items[count] = malloc(9); // @store_element
    }
    for (size_t i = 1; i < 600; i++)
        free(items[i]);
    free(items); // @free_array
    items = NULL;
}

static struct node {
    struct node *next;
    int id;
} *volatile nodes;

APART static void push_nodes(void)
{
    for (int id = 0; id < 4; id++) {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){nodes, id};
        nodes = node;
    }
}

APART static struct node *pop_node(void)
{
    struct node *node = nodes;
    nodes = node->next;
    return node;
}

APART static void handle_node(void)
{
    struct node *node = pop_node();
    if (node->id == 2) // @use_popped
        return;
    free(node);
}

CASE(forget_popped_node)
{
    for (push_nodes(); nodes;)
        handle_node();
}

/* Each call has the same frame address, and the one before the leak has used the node too. */
APART static struct node *pop_and_peek(void)
{
    struct node *node = nodes;
    struct node *volatile next = node->next;
    nodes = next;
    if (next)
        CHECK(next->id >= 0);
    return node;
}

APART static void handle_peeked_node(void)
{
    struct node *node = pop_and_peek();
    if (node->id != 2)
        free(node);
}

CASE(forget_node_seen_by_an_earlier_call)
{
    for (push_nodes(); nodes;)
        handle_peeked_node();
}

struct parser {
    char *buffer;
    size_t used;
};

APART static void open_parser(struct parser *parser)
{
    parser->buffer = malloc(40);
    parser->used = 0;
}

APART static void close_parser(struct parser *parser)
{
    parser->buffer = NULL; // @close_parser
}

CASE(clear_structure_on_stack)
{
    struct parser parser = {0};
    open_parser(&parser);
    close_parser(&parser);
    OPAQUE(parser.buffer);
}

APART static char *take_buffer(struct parser *parser)
{
    char *buffer = parser->buffer;
    parser->buffer = NULL;
    return buffer;
}

APART static void parse_key(struct parser *parser)
{
    char *key = take_buffer(parser);
    *key = 0;
    OPAQUE(key);
}

CASE(forget_buffer_taken_from_stack)
{
    struct parser parser = {0};
    open_parser(&parser);
    parse_key(&parser);
    OPAQUE(parser.buffer);
}

APART static void unlink_node(struct node *node)
{
    struct node *volatile *link = &nodes;
    while (*link != node)
        link = &(*link)->next;
    *link = node->next; // @use_unlinked
}

APART static void remove_second_node(void)
{
    unlink_node(nodes->next);
    CHECK(nodes);
}

CASE(forget_unlinked_node)
{
    push_nodes();
    remove_second_node();
    work_a_while();
}

APART static void give_up_early(int fails)
{
    char *buffer = make_buffer(); // @get_buffer
    if (fails || getpid() < 0)
        return;
    puts(buffer);
    free(buffer);
}

CASE(return_before_first_use)
{
    give_up_early(getpid());
    work_a_while();
}

APART static void release(long *references)
{
    if (--*references == 0) // @count_down
        free(references);
}

CASE(keep_one_reference)
{
    slot = malloc(8);
    *(long *)slot = 2;
    release((long *)slot);
    slot = NULL; // @drop_counted
}

CASE(wipe_the_holder)
{
    make_tag();
    memset(current_tag, 0, sizeof *current_tag); // @wipe_holder
    work_a_while();
}

static void *make_result(void *unused)
{
    (void)unused;
    char *result = malloc(6);
    OPAQUE(result);
    *result = 1; // @use_result
    return result;
}

static _Thread_local char *volatile scratch;

static void *fill_thread_local(void *unused)
{
    scratch = malloc(7); // @set_thread_local
    return unused;
}

CASE(lose_with_thread)
{
    pthread_t thread;
    pthread_create(&thread, NULL, number_argument(0) ? fill_thread_local : make_result, NULL);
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

struct settings {
    unsigned is_open : 1, is_dirty : 1;
    int width, height;
};

APART static void show_settings(const struct settings *settings)
{
    if (settings->is_dirty) // @read_unset_bit
        puts("dirty");
}

APART static void show_height(const volatile struct settings *copy)
{
    if (copy->height > 0) // @read_unset_copy
        puts("tall");
}

CASE(branch_on_two_unset_fields)
{
    struct settings *settings = malloc(sizeof *settings);
    OPAQUE(settings);
    settings->is_open = 1;
    settings->width = 3;
    show_settings(settings);
    struct settings copy = *settings;
    show_height(&copy);
    free(settings);
}

CASE(measure_unset_string)
{
    char *text = malloc(12);
    memcpy(text, "abc", 3);
    printf("%d\n", strlen(text) > 99);
    free(text);
}

/* Its output varies now and then, and it copies bytes that were never set. */
CASE(print_by_chance)
{
    unsigned char chance;
    struct job *jobs = malloc(2 * sizeof *jobs);
    OPAQUE(jobs);
    memcpy(jobs + 1, jobs, sizeof *jobs);
    CHECK(getentropy(&chance, 1) == 0);
    printf("%d\n", chance < 50);
    free(jobs);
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
