#include "runtime/os/fds.h"

#include "runtime/os/lock.h"
#include "runtime/os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static struct private_fd {
    int number; /* 0 for none */
    dev_t device;
    ino_t inode;
} fds[DH_FD_COUNT];

/* A higher number would enlarge the kernel's fd table, which slows every fork. */
int dh_exec_state_fd(void)
{
    enum { HIGHEST = 1023 };
    struct rlimit limit = {HIGHEST + 1, HIGHEST + 1};
    getrlimit(RLIMIT_NOFILE, &limit);
    return (int)dh_min(HIGHEST, limit.rlim_cur - 1);
}

static int dup_to_high_fd(int fd)
{
    enum { STEP = 2 * DH_FD_COUNT };
    int copy = -1;
    for (int lowest = dh_exec_state_fd() - STEP; copy < 0 && lowest > STDERR_FILENO; lowest -= STEP)
        if ((copy = fcntl(fd, F_DUPFD_CLOEXEC, lowest)) < 0 && errno != EMFILE)
            break;
    return copy;
}

void dh_private_fd_set(enum dh_private_fd which, int fd)
{
    struct stat status;
    int old = dh_private_fd(which);
    int copy = fd >= 0 && fstat(fd, &status) == 0 ? dup_to_high_fd(fd) : -1;
    fds[which] = copy < 0 ? (struct private_fd){0} : (struct private_fd){copy, status.st_dev, status.st_ino};
    if (old >= 0)
        close(old);
}

int dh_private_fd(enum dh_private_fd which)
{
    struct private_fd fd = fds[which];
    struct stat now;
    if (!fd.number)
        return -1;
    int saved = errno;
    bool is_same =
        fstat(fd.number, &now) == 0 ? now.st_dev == fd.device && now.st_ino == fd.inode : errno == EPERM;
    errno = saved;
    return is_same ? fd.number : -1;
}

int dh_lowest_private_fd(unsigned first, unsigned last)
{
    int lowest = -1;
    /* A child that becomes a daemon must be able to close its parent's stderr pipe. */
    for (enum dh_private_fd which = dh_process.is_child ? DH_FD_LOG : DH_FD_STDERR; which < DH_FD_COUNT;
         which++) {
        unsigned number = (unsigned)fds[which].number;
        if (number >= first && number <= last && dh_private_fd(which) >= 0 && dh_is_own_process())
            lowest = (int)(last = number);
    }
    return lowest;
}

static enum dh_private_fd index_of(int fd)
{
    enum dh_private_fd which = 0;
    while (which < DH_FD_COUNT && (fds[which].number != fd || dh_private_fd(which) < 0))
        which++;
    return which;
}

bool dh_is_private_fd(int fd)
{
    return index_of(fd) != DH_FD_COUNT;
}

void dh_private_fd_move(int fd)
{
    int saved = errno;
    if (dh_is_private_fd(fd) && dh_is_own_process())
        dh_private_fd_set(index_of(fd), fd);
    errno = saved;
}

bool dh_write_all(int fd, const char *data, size_t length)
{
    while (length) {
        ssize_t written = write(fd, data, length);
        if (written < 0 && errno == EAGAIN)
            dh_usleep(1000);
        else if (written < 0 && errno != EINTR)
            return false;
        data += written > 0 ? written : 0;
        length -= written > 0 ? (size_t)written : 0;
    }
    return true;
}
