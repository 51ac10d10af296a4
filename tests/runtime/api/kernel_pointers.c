/* Blocks that only the kernel touches, which gives no signal for a guard page. */
/* NOLINTBEGIN(clang-analyzer-core.*): the calls are wrong on purpose */
#include "blocks.h"
#include "rows.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <time.h>

enum { SIZE = 512 };

static int ends[2];
static void *block;
static struct timespec at_once;

static void open_sockets(void)
{
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    struct sockaddr_un unnamed = {AF_UNIX};
    CHECK(bind(ends[1], (struct sockaddr *)&unnamed, sizeof unnamed.sun_family) == 0);
    CHECK(write(ends[1], "abc", 3) == 3);
}

static pid_t start_child(void)
{
    pid_t child = fork();
    if (!child)
        syscall(SYS_exit, 0);
    return child;
}

/* One connection is waiting, from an address of more than 16 bytes. */
static int listen_to_client(void)
{
    struct sockaddr_un server = {AF_UNIX, "server"}, client = {AF_UNIX, "a client with a long name"};
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), other = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(bind(listener, (struct sockaddr *)&server, sizeof server) == 0 && listen(listener, 1) == 0);
    CHECK(bind(other, (struct sockaddr *)&client, sizeof client) == 0 &&
          connect(other, (struct sockaddr *)&server, sizeof server) == 0);
    return listener;
}

static int poll_socket(void)
{
    int poller = epoll_create(1);
    CHECK(epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){EPOLLIN}) == 0);
    return poller;
}

/* Each row's call has to work as it would without a guard page. The block is freed if the second argument
 * is 1. */
/* NOLINTNEXTLINE(readability-function-size) */
CASE(give_the_kernel_a_block)
{
    char byte;
    open_sockets();
    block = memset(make(SIZE), 0, SIZE);
    if (number_argument(1))
        free(block);
    /* clang-format off */
    ROW(writev, read, writev(ends[1], &(struct iovec){block, 8}, 1) == 8)
    ROW(read, write, read(ends[0], block, 8) == 3)
    ROW(recvfrom, write, recvfrom(ends[0], &byte, 1, 0, (struct sockaddr *)block, &(socklen_t){SIZE}) == 1)
    ROW(recvmsg, write, recvmsg(ends[0], &(struct msghdr){block, SIZE}, 0) == 0)
    ROW(fstat, write, fstat(ends[0], block) == 0)
    ROW(access, read, access(block, F_OK) < 0 && errno != EFAULT)
    ROW(getxattr, read, getxattr(block, "user.a", NULL, 0) < 0 && errno != EFAULT)
    ROW(readlink, read, readlink(block, &byte, 1) < 0 && errno != EFAULT)
    ROW(getcwd, write, getcwd(block, SIZE) == block)
    ROW(wait4, write, wait4(start_child(), block, 0, NULL) > 0)
    ROW(clock_gettime, write, clock_gettime(CLOCK_PROCESS_CPUTIME_ID, block) == 0)
    ROW(sigprocmask, write, sigprocmask(SIG_BLOCK, NULL, block) == 0)
    ROW(epoll_pwait, write, epoll_pwait(poll_socket(), block, 1, 0, NULL) == 1)
    ROW(poll, write, poll(block, 1, 0) >= 0)
    ROW(ppoll, write, ppoll(block, 1, &at_once, NULL) >= 0)
    ROW(pselect, write, pselect(1, NULL, NULL, block, &at_once, NULL) == 0)
    ROW(ioctl, write, ioctl(ends[0], FIONREAD, block) == 0)
    ROW(fcntl, write, fcntl(ends[0], F_GETOWN_EX, block) == 0)
    ROW(prctl, read, prctl(PR_SET_NAME, block) == 0)
    ROW(sigaction, read, sigaction(SIGUSR1, block, NULL) == 0)
    ROW(syscall, read, syscall(SYS_write, ends[1], block, 8) == 8)
    ROW(syscall, write, syscall(SYS_getrandom, block, 8, 0) == 8)
    abort();
    /* clang-format on */
    CHECK(sink);
}

CASE(give_the_kernel_too_small_a_block)
{
    open_sockets();
    kept = make(SIZE);
    block = make(16);
    /* clang-format off */
    ROW(getrusage, write, getrusage(RUSAGE_SELF, block) == 0)
    ROW(prlimit, write, prlimit(0, RLIMIT_CORE, memset(kept, 0, SIZE), (struct rlimit *)((char *)block + 8)) == 0)
    ROW(accept, write, accept(listen_to_client(), block, &(socklen_t){SIZE}) >= 0)
    ROW(wait4, write, wait4(start_child(), NULL, 0, block) > 0)
    ROW(setsockopt, read, setsockopt(ends[0], SOL_SOCKET, SO_LINGER, block, 20) == 0)
    ROW(syscall, write, syscall(SYS_uname, block, kept) == 0)
    ROW(recvfrom, write, recvfrom(ends[0], kept, 1, 0, (struct sockaddr *)((char *)block + 12), &(socklen_t){SIZE}))
    abort();
    /* clang-format on */
    CHECK(sink);
}

CASE(give_the_kernel_what_it_leaves_alone)
{
    open_sockets();
    free(block = make(SIZE));
    kept = make(SIZE);
    errno = EDOM;
    CHECK(poll(block, 0, 0) == 0 && getgroups(0, block) >= 0 && fstat(ends[0], (struct stat *)kept) == 0 &&
          errno == EDOM);
    CHECK(epoll_ctl(poll_socket(), EPOLL_CTL_DEL, ends[0], block) == 0 &&
          fcntl(ends[0], F_GETFD, block) == 0);
    CHECK(syscall(SYS_getpid, block, block) == getpid());
    CHECK(syscall(SYS_write, ends[1], block, 1) < 0 && errno == EFAULT);
    CHECK(syscall(SYS_write, ends[1], 8, 8, block, kept) < 0 && errno == EFAULT);
    if (number_argument(0))
        sink = (unsigned char)kept[SIZE]; /* @guard_after_efault */
}

static FILE *lend_and_free(FILE *stream, const char *output)
{
    block = make(SIZE);
    CHECK(setvbuf(stream, block, _IOFBF, SIZE) == 0);
    if (output)
        fprintf(stream, "%s%s", output, output);
    free(block);
    return stream;
}

#define WRITTEN lend_and_free(fopen("output", "w"), "abc")
#define UNREAD lend_and_free(fopen("/proc/self/status", "r"), NULL)

CASE(free_the_buffer_of_a_stream)
{
    char line[100];
    /* clang-format off */
    ROW(fclose, read, fclose(WRITTEN) == 0)
    ROW(fflush, read, fflush(WRITTEN) == 0)
    ROW(fflush, read, WRITTEN && fflush(NULL) == 0)
    ROW(fseek, read, fseek(WRITTEN, 0, SEEK_SET) == 0)
    ROW(freopen, read, freopen("other", "w", WRITTEN))
    ROW(exit, read, WRITTEN)
    ROW(fgetc, write, fgetc(UNREAD) == 'N')
    ROW(fgets, write, fgets(line, sizeof line, UNREAD))
    ROW(fread, write, fread(line, 1, 4, UNREAD) == 4)
    ROW(getline, write, getline((char **)&kept, &(size_t){0}, UNREAD) > 0)
    ROW(fscanf, write, fscanf(UNREAD, "%9s", line) == 1)
    abort();
    /* clang-format on */
    CHECK(sink);
}

CASE(free_a_buffer_that_is_done_with)
{
    for (int i = 0; i < 200; i++) {
        FILE *stream = fopen("output", "w");
        block = make(SIZE);
        CHECK(setvbuf(stream, block, _IOFBF, SIZE) == 0 && fputs("abc", stream) >= 0 && fclose(stream) == 0);
        free(block);
        CHECK(fflush(NULL) == 0);
    }
    CHECK(fclose(UNREAD) == 0 && fclose(lend_and_free(fopen("output", "w"), NULL)) == 0);
}

/* NOLINTEND(clang-analyzer-core.*) */
