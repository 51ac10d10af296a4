/* Correct programs that meet, or set, limits of the system. */
#include "churn.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <setjmp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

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

/* Kills for each call whose number is an argument. */
CASE(overflow_in_a_sandbox)
{
    struct sock_filter rules[64] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    unsigned short count = 1;
    for (int i = 0; arguments[i]; i++) {
        rules[count++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number_argument(i), 0, 1);
        rules[count++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    }
    rules[count++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
          syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL) < 0);
    CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &(struct sock_fprog){count, rules}) == 0);
    churn();
    char *block = make(8);
    block[8] = 1;
    free(block);
    CHECK(write(1, "went on\n", 8) == 8);
}

/* As a daemon does. With an argument, it goes on as that command. */
CASE(drop_everything_and_lose)
{
    closefrom(3);
    CHECK(close_range(3, ~0U, 0) == 0);
    for (int file = 3; file < 2000; file++)
        CHECK(close(file) < 0 && fcntl(file, F_GETFD) < 0);
    CHECK(geteuid() != 0 || setuid(65534) == 0);
    if (*arguments)
        execvp(*arguments, arguments);
    make(24);
}

CASE(take_every_descriptor)
{
    int file = open("data", O_WRONLY | O_CREAT, 0600);
    for (int other = 1023; other > 900; other--)
        CHECK(dup2(file, other) == other);
    make(24);
}

/* The argument is how far before the block the protected pages start. */
CASE(protect_a_block)
{
    for (int round = 0; round < 20; round++) {
        char *block = aligned_alloc(4096, 16384);
        char *neighbour = make(8);
        CHECK(mprotect(block - number_argument(0), 8192, round % 2 ? PROT_READ : PROT_NONE) == 0);
        free(neighbour);
        free(round % 3 ? block : realloc(block, 100000));
    }
}

CASE(leave_gigabytes_untouched)
{
    size_t size = (1L << 30) + 100; /* so that the copy ends with part of a page */
    char *block = make(size);
    block[123456789] = 7;
    block[size - 1] = 8;
    char *end_of_page = (char *)((size_t)(block + 987654321) | 4095);
    size_t offset = end_of_page - block;
    *end_of_page = 9;
    kept = realloc(block, 2L << 30);
    CHECK(kept[123456789] == 7 && kept[size - 1] == 8 && kept[offset] == 9 && (unsigned char)kept[0] == 0xCD);
    *(char *)mmap(NULL, 1L << 30, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) = 1;
    /* getrusage would count the parent's memory from before the exec. */
    FILE *status = fopen("/proc/self/status", "r");
    long peak = 0;
    for (char line[256]; fgets(line, sizeof line, status);)
        sscanf(line, "VmHWM: %ld", &peak); // NOLINT
    fclose(status);
    CHECK(peak > 0 && peak < 64 << 10);
}
