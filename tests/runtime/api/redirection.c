/* Correct programs that use libc in ways that a careless wrapper would change. */
#include "cases.h"

#include <dlfcn.h>
#include <errno.h>
#include <netinet/in.h>
#include <printf.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>

void *old_memcpy(void *to, const void *from, size_t count);
__typeof__(posix_spawn) old_posix_spawn;
__asm__(".symver old_memcpy, memcpy@GLIBC_2.2.5\n.symver old_posix_spawn, posix_spawn@GLIBC_2.2.5");

CASE(call_old_versions)
{
    char *block = strdup("abcdefgh");
    old_memcpy(block, block + 1, 8);
    FILE *script = fopen("script", "w");
    CHECK(fputs("exit 5\n", script) >= 0 && fclose(script) == 0 && chmod("script", 0700) == 0);
    pid_t child;
    int status = 0;
    int error = old_posix_spawn(&child, "./script", NULL, NULL, (char *[]){"script", NULL}, environ);
    wait(&status);
    printf("%s %d %d\n", block, error, status);
    free(block);
}

CASE(overflow_by_a_function_that_was_looked_up)
{
    void *libc = dlopen("libc.so.6", RTLD_NOW);
    void *(*copy)(void *, const void *, size_t) = number_argument(0) ? old_memcpy : dlsym(libc, "memcpy");
    char *block = malloc(3);
    copy(block, "four", 4); // @copy_by_pointer
    free(block);
}

static int print_serial(FILE *stream, const struct printf_info *info, const void *const *values)
{
    static int serial;
    (void)info;
    return fprintf(stream, "%d:%d", ++serial, **(int *const *)values[0]);
}

static int takes_pointer(const struct printf_info *info, size_t count, int *types, int *size)
{
    (void)info, (void)size;
    if (count)
        types[0] = PA_POINTER;
    return 1;
}

CASE(print_with_own_conversion)
{
    char *text = malloc(40);
    int *number = malloc(sizeof *number);
    *number = 0x01010101;
    register_printf_specifier('S', print_serial, takes_pointer);
    sprintf(text, "%S", number); // NOLINT
    sprintf(text, "%s!", text);  // NOLINT
    puts(text);
    free(number);
    free(text);
}

/* With quadratic work, this would take hours. */
CASE(split_long_text)
{
    enum { WORDS = 20 << 20 };
    char *text = calloc(2 * WORDS + 1, 1);
    for (long i = 0; i < 2 * WORDS; i++)
        text[i] = i % 2 ? ' ' : 'a';
    long count = 0;
    for (char *rest = text; strtok_r(rest, " ", &rest);)
        count++;
    printf("%ld\n", count);
    free(text);
}

CASE(discard_from_tcp)
{
    static char sent[300];
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 && listen(listener, 1) == 0);
    CHECK(getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
    CHECK(connect(client, (struct sockaddr *)&address, sizeof address) == 0 &&
          write(client, sent, sizeof sent) > 0);
    char *unused = malloc(1);
    printf("%zd\n", recv(accept(listener, NULL, NULL), unused, sizeof sent, MSG_TRUNC | MSG_WAITALL));
    free(unused);
}

static volatile int is_done, signal_count;

static void count_signal(int signal)
{
    (void)signal;
    signal_count++;
}

static void print_action(int signal)
{
    struct sigaction action;
    int result = sigaction(signal, NULL, &action);
    printf("%d %d %x %lx\n", result, action.sa_handler == count_signal, action.sa_flags,
           *(long *)&action.sa_mask);
}

CASE(set_handlers_in_every_way)
{
    for (int which = SIGSEGV; which <= SIGUSR2; which++) {
        printf("%d\n", signal(which, count_signal) == SIG_DFL), print_action(which);
        siginterrupt(which, 1), print_action(which);
        signal(which, count_signal), print_action(which);
        sysv_signal(which, count_signal), print_action(which);
        printf("%d\n", sigset(which, SIG_HOLD) == count_signal);
        printf("%d\n", sigset(which, count_signal) == SIG_HOLD), print_action(which);
        sigignore(which), print_action(which);
    }
    for (const int *bad = (const int[]){SIGKILL, 32, 65, -1, 0}; *bad; bad++) {
        errno = 0;
        printf("%d", signal(*bad, count_signal) == SIG_ERR);
        printf(" %d\n", errno);
    }
}

static void block_only(int signal)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    sigprocmask(SIG_SETMASK, &set, NULL);
}

CASE(keep_mask_of_faults)
{
    block_only(SIGSEGV);
    signal(SIGSTKFLT, count_signal);
    raise(SIGSTKFLT);
    if (vfork() == 0) {     // NOLINT
        block_only(SIGILL); // NOLINT
        _exit(0);
    }
    sigset_t now;
    sigprocmask(SIG_BLOCK, NULL, &now);
    printf("%d %lx\n", signal_count, *(long *)&now);
}

static void *reset_fault_handler(void *unused)
{
    while (!is_done)
        signal(SIGSEGV, SIG_DFL);
    return unused;
}

/* Each write to the watched first block is a fault. */
CASE(write_while_handlers_change)
{
    volatile char *block = malloc(8);
    pthread_t thread;
    pthread_create(&thread, NULL, reset_fault_handler, NULL);
    for (int i = 0; i < 20000; i++)
        *block = 1;
    is_done = 1;
    pthread_join(thread, NULL);
    free((void *)block);
    puts("done");
}

/* With many streams open, popen allocates under a lock that fork takes. */
static void *open_pipes(void *unused)
{
    while (!is_done)
        pclose(popen("exit", "r")); // NOLINT
    return unused;
}

CASE(fork_beside_popen)
{
    FILE *streams[9];
    for (int i = 0; i < 9; i++)
        streams[i] = popen("exit", "r"); // NOLINT
    pthread_t thread;
    pthread_create(&thread, NULL, open_pipes, NULL);
    for (int i = 0; i < 500; i++) {
        pid_t child = fork();
        if (!child)
            _exit(0);
        waitpid(child, NULL, 0);
    }
    is_done = 1;
    pthread_join(thread, NULL);
    for (int i = 0; i < 9; i++)
        pclose(streams[i]);
    puts("done");
}

static void allocate_there(void)
{
    char *text = strdup("elsewhere");
    puts(text);
    free(text);
}

/* Its unwind tables do not know of the switch, and say that the caller's frame lies past the block. */
__attribute__((noinline, optimize("omit-frame-pointer"))) static void call_on(char *top)
{
    volatile char frame[100] = "";
    __asm__ volatile("xchg %0, %%rsp; call *%1; mov %0, %%rsp"
                     : "+b"(top)
                     : "r"(allocate_there)
                     : "rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "memory");
}

CASE(switch_stack_by_hand)
{
    char *stack = malloc(1 << 16);
    call_on(stack + (1 << 16));
    free(stack);
}
