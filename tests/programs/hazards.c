/* Correct programs of the kinds that have broken other malloc replacements. */
#include "cases.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <locale.h>
#include <malloc.h>
#include <pthread.h>
#include <pwd.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <ucontext.h>

static void *volatile kept;
static __thread void *volatile kept_by_thread;
static volatile int stop;
static pthread_t threads[64];

static void churn(void)
{
    for (size_t size = 1; size < 3000; size += size / 2 + 1)
        free(realloc(malloc(size), size * 2));
}

static void *churn_until_stopped(void *unused)
{
    while (!stop)
        churn();
    return unused;
}

static void start_threads(int count, void *(*function)(void *))
{
    for (int i = 0; i < count; i++)
        CHECK(pthread_create(&threads[i], NULL, function, NULL) == 0);
}

static void join_threads(int count)
{
    stop = 1;
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

static void *symbol(void *plugin, const char *name)
{
    CHECK(plugin && dlsym(plugin, name));
    return dlsym(plugin, name);
}
#define PLUGIN_ALLOCATE(plugin) ((void *(*)(size_t))symbol(plugin, "plugin_allocate"))
#define PLUGIN_TAKE(plugin, name) ((void (*)(void *))symbol(plugin, name))

CASE(use_libc)
{
    time_t now = time(NULL);
    setlocale(LC_ALL, "C.UTF-8");
    printf("%d %s\n", localtime(&now) != NULL, getpwuid(0)->pw_name);
    CHECK(fgetc(fopen("/etc/passwd", "r")) != EOF && !dlopen("no such library", RTLD_NOW) &&
          dlopen("libm.so.6", RTLD_NOW));
    setenv("NAME", strerror(123456), 1);
}

static void *hold_and_wait(void *ready)
{
    kept_by_thread = malloc(8);
    register void *only_here __asm__("r15") = malloc(16);
    OPAQUE(only_here);
    scrub();
    *(volatile int *)ready = 1;
    for (;;)
        OPAQUE(only_here);
    return NULL;
}

CASE(hold_in_every_root)
{
    static volatile int ready;
    kept = (char *)malloc(100) + 50;
    kept_by_thread = malloc(0);
    void **mapped =
        mmap(NULL, 1 << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    mapped[12345678] = malloc(8);
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_create(threads, NULL, hold_and_wait, (void *)&ready);
    while (!ready)
        sched_yield();
    void *volatile on_stack = malloc(8);
    exit(!on_stack);
}

static void *flush_until_stopped(void *unused)
{
    while (!stop) {
        fclose(fopen("/dev/null", "w"));
        fflush(NULL);
    }
    return unused;
}

CASE(fork_among_threads)
{
    start_threads(8, churn_until_stopped);
    pthread_create(&threads[8], NULL, flush_until_stopped, NULL);
    for (int i = 0; i < 500; i++) {
        int status;
        pid_t child = fork();
        if (child == 0) {
            churn();
            _exit(0);
        }
        CHECK(waitpid(child, &status, 0) == child && status == 0);
    }
    join_threads(9);
}

CASE(spawn)
{
    int status;
    kept = malloc(8);
    pid_t child = vfork();
    if (child == 0)
        _exit(5);
    CHECK(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 5);
    CHECK(posix_spawnp(&child, "true", NULL, NULL, (char *[]){"true", NULL}, environ) == 0);
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    CHECK(WEXITSTATUS(system("sort /dev/null; exit 7")) == 7);
}

CASE(resize_early_block)
{
    void **early = symbol(dlopen(NULL, RTLD_NOW), "early_block");
    CHECK(*early);
    free(realloc(*early, 5000));
}

static void *reload_plugin(void *unused)
{
    for (int i = 0; i < 200; i++) {
        void *plugin = dlopen(arguments[0], RTLD_NOW);
        free(PLUGIN_ALLOCATE(plugin)(10));
        dlclose(plugin);
    }
    return unused;
}

CASE(plugins_among_threads)
{
    start_threads(2, churn_until_stopped);
    pthread_create(&threads[2], NULL, reload_plugin, NULL);
    reload_plugin(NULL);
    join_threads(3);
}

static int allocate_in_callback(struct dl_phdr_info *info, size_t size, void *unused)
{
    free(strdup(info->dlpi_name));
    return size == 0 && unused;
}

CASE(allocate_under_loader_lock)
{
    start_threads(2, reload_plugin);
    for (int i = 0; i < 3000; i++)
        dl_iterate_phdr(allocate_in_callback, NULL);
    join_threads(2);
}

/* Not a correct program: it loses a block from each plugin. */
CASE(lose_from_closed_plugins)
{
    for (size_t i = 0; arguments[i]; i++) {
        void *plugin = dlopen(arguments[i], RTLD_NOW);
        printf("%p\n", symbol(plugin, "plugin_free"));
        PLUGIN_ALLOCATE(plugin)(100 - i);
        dlclose(plugin);
    }
}

CASE(deep_bind)
{
    void *plugin = dlopen(arguments[0], RTLD_NOW | RTLD_DEEPBIND);
    free(PLUGIN_ALLOCATE(plugin)(10));
    PLUGIN_TAKE(plugin, "plugin_free")(malloc(10));
}

CASE(open_sibling)
{
    CHECK(((void *(*)(const char *))symbol(dlopen(arguments[0], RTLD_NOW), "plugin_open_sibling"))(
        arguments[1]));
}

CASE(keep_the_contract)
{
    volatile size_t huge = SIZE_MAX - 8;
    void *block = NULL;
    errno = 1234;
    for (size_t size = 0; size < 5000000; size += size / 3 + 1) {
        unsigned char *bytes = malloc(size);
        CHECK((uintptr_t)bytes % 16 == 0 && malloc_usable_size(bytes) >= size &&
              (!size || (bytes[0] == 0xCD && bytes[size - 1] == 0xCD)));
        memset(bytes, 7, malloc_usable_size(bytes));
        bytes = realloc(bytes, size + 40);
        CHECK((!size || bytes[size - 1] == 7) && bytes[size] == 0xCD && bytes[size + 39] == 0xCD);
        free(realloc(bytes, size / 2 + 1));
        bytes = calloc(size, 1);
        CHECK(!size || (!bytes[0] && memcmp(bytes, bytes + 1, size - 1) == 0));
        free(bytes);
    }
    for (size_t alignment = 8; alignment <= 1 << 23; alignment *= 2) {
        CHECK(posix_memalign(&block, alignment, 100) == 0);
        void *blocks[] = {block, memalign(alignment, 1), aligned_alloc(alignment, alignment)};
        for (int i = 0; i < 3; i++) {
            CHECK(blocks[i] && (uintptr_t)blocks[i] % alignment == 0);
            free(realloc(blocks[i], 50));
        }
    }
    free(valloc(1));
    CHECK(malloc_usable_size(block = pvalloc(1)) == 4096 && !realloc(block, 0) && errno == 1234);
    CHECK(!malloc(huge) && errno == ENOMEM && !calloc(huge, 2) && !reallocarray(NULL, huge, 2) &&
          !pvalloc(huge));
    CHECK(posix_memalign(&block, 24, 1) == EINVAL && posix_memalign(&block, 16, huge) == ENOMEM);
    size_t before = mallinfo2().uordblks;
    CHECK((block = malloc(1000)) && !realloc(block, huge) && mallinfo2().uordblks == before + 1000);
    free(block);
    CHECK(mallopt(M_TRIM_THRESHOLD, 1) == 1 && malloc_trim(0) >= 0);
}

/* Not a correct program: it has to give a report. */
CASE(reuse_stderr)
{
    kept = malloc(8);
    kept = NULL;
    CHECK(chdir("/") == 0);
    closefrom(number_argument(1) ? 2 : 100000);
    close(2);
    CHECK(open(arguments[0], O_WRONLY | O_CREAT, 0600) == 2);
}

__attribute__((destructor)) static void free_last(void)
{
    if (getenv("FREE_IN_DESTRUCTOR")) {
        free((void *)~(uintptr_t)kept);
        printf("destructor");
    }
}

CASE(exit_among_threads)
{
    kept = (void *)~(uintptr_t)malloc(8);
    start_threads(4, churn_until_stopped);
    usleep(20000);
    printf("buffered ");
}

static void *outlive_main(void *main_thread)
{
    pthread_join(*(pthread_t *)main_thread, NULL);
    kept = malloc(8);
    return NULL;
}

CASE(main_thread_ends_first)
{
    threads[0] = pthread_self();
    pthread_create(&threads[1], NULL, outlive_main, threads);
    pthread_exit(NULL);
}

static volatile int ticks;

static void on_tick(int signal)
{
    (void)signal;
    free(realloc(malloc(10), 200));
    if (++ticks == 300)
        _exit(0);
}

CASE(exit_in_signal_handler)
{
    signal(SIGALRM, on_tick);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
    churn_until_stopped(NULL);
}

static void *churn_once(void *unused)
{
    churn();
    if (*arguments) {
        free(kept = malloc(1));
        free(kept);
    }
    return unused;
}

static void churn_in_handler(int signal)
{
    (void)signal;
    churn_once(NULL);
}

static char *guarded_stack(size_t size)
{
    char *base = mmap(NULL, size + 8192, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(base + 4096, size, PROT_READ | PROT_WRITE) == 0);
    return base + 4096;
}

/* With an argument, it also frees twice on each stack. */
CASE(odd_stacks)
{
    static ucontext_t outer, inner;
    getcontext(&inner);
    inner.uc_stack = (stack_t){guarded_stack(16384), 0, 16384};
    inner.uc_link = &outer;
    makecontext(&inner, (void (*)(void))churn_in_handler, 1, 0);
    swapcontext(&outer, &inner);

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN);
    pthread_create(threads, &attributes, churn_once, NULL);
    join_threads(1);

    sigaltstack(&(stack_t){guarded_stack(SIGSTKSZ), 0, SIGSTKSZ}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = churn_in_handler, .sa_flags = SA_ONSTACK}, NULL);
    raise(SIGUSR1);

    /* push rbp; mov rbp, 1; call rsi; pop rbp; ret */
    static const char code[] = "\x55\x48\xc7\xc5\x01\x00\x00\x00\xff\xd6\x5d\xc3";
    void *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ((void (*)(void *, void *(*)(void *)))memcpy(page, code, sizeof code))(NULL, churn_once);

    static jmp_buf back;
    if (setjmp(back) < 3 && ++ticks < 5) {
        churn();
        longjmp(back, 1);
    }
}

CASE(hit_the_limit)
{
    for (size_t size = 100; size <= 100000000; size *= 1000) {
        void **list = NULL;
        size_t total = 0;
        for (void **node; (node = malloc(size)); list = node, total += size)
            *node = list;
        CHECK(errno == ENOMEM && total > 50 << 20);
        for (void **next; list; list = next) {
            next = *list;
            free(list);
        }
    }
}

static sigjmp_buf recovery;

static void recover(int signal)
{
    siglongjmp(recovery, signal);
}

#define ALLOW(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

CASE(have_no_side_effects)
{
    signal(SIGSEGV, recover);
    if (!sigsetjmp(recovery, 1))
        *(volatile char *)kept = 1;
    struct sock_filter only_memory[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                        ALLOW(mmap),
                                        ALLOW(munmap),
                                        ALLOW(mprotect),
                                        ALLOW(madvise),
                                        ALLOW(futex),
                                        ALLOW(exit_group),
                                        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)};
    CHECK(system("test $(ls /proc/$PPID/task | wc -l) = 1") == 0 &&
          prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                &(struct sock_fprog){sizeof only_memory / sizeof *only_memory, only_memory}) == 0);
    for (size_t size = 1; size < 100000000; size *= 3)
        free(strndup(memset(kept = malloc(size), 'x', size), size)), churn();
    syscall(SYS_exit_group, 0);
}

static void *churn_a_lot(void *unused)
{
    for (int i = 0; i < 2000; i++)
        churn();
    return unused;
}

CASE(many_threads)
{
    start_threads(64, churn_a_lot);
    join_threads(64);
}

CASE(hide_a_page_and_use_a_plugin_local)
{
    char *block = kept = aligned_alloc(4096, (size_t)3 * 4096);
    *(void **)(block + 8192) = malloc(8);
    CHECK(mprotect(block + 4096, 4096, PROT_NONE) == 0);
    PLUGIN_TAKE(dlopen(arguments[0], RTLD_NOW), "plugin_hold")(malloc(8));
}
