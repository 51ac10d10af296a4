#include "runtime/os/private_fds.h"

#include "runtime/os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static struct kept_file {
    int number; /* 0 for none */
    dev_t device;
    ino_t inode;
} kept[DH_FD_COUNT];

/* Higher numbers would make the kernel's table, and with it each fork, bigger. */
int dh_exec_state_fd(void)
{
    enum { HIGHEST = 1023 };
    struct rlimit limit = {HIGHEST + 1, HIGHEST + 1};
    getrlimit(RLIMIT_NOFILE, &limit);
    return (int)dh_min(HIGHEST, limit.rlim_cur - 1);
}

static int copy_out_of_the_way(int file)
{
    enum { STEP = 2 * DH_FD_COUNT };
    int copy = -1;
    for (int lowest = dh_exec_state_fd() - STEP; copy < 0 && lowest > STDERR_FILENO; lowest -= STEP)
        if ((copy = fcntl(file, F_DUPFD_CLOEXEC, lowest)) < 0 && errno != EMFILE)
            break;
    return copy;
}

void dh_private_fd_set(enum dh_private_fd which, int file)
{
    struct stat status;
    int old = dh_private_fd(which);
    int copy = file >= 0 && fstat(file, &status) == 0 ? copy_out_of_the_way(file) : -1;
    kept[which] = copy < 0 ? (struct kept_file){0} : (struct kept_file){copy, status.st_dev, status.st_ino};
    if (old >= 0)
        close(old);
}

int dh_private_fd(enum dh_private_fd which)
{
    struct kept_file file = kept[which];
    struct stat now;
    if (!file.number)
        return -1;
    int saved = errno;
    bool is_same = fstat(file.number, &now) == 0 ? now.st_dev == file.device && now.st_ino == file.inode
                                                 : errno == EPERM;
    errno = saved;
    return is_same ? file.number : -1;
}

int dh_lowest_private_fd(unsigned first, unsigned last)
{
    int lowest = -1;
    /* A child that becomes a daemon must be able to let go of its parent's pipe. */
    for (enum dh_private_fd which = dh_process.is_child ? DH_FD_LOG : DH_FD_STDERR; which < DH_FD_COUNT;
         which++) {
        unsigned number = (unsigned)kept[which].number;
        if (number >= first && number <= last && dh_private_fd(which) >= 0 && dh_is_own_process())
            lowest = (int)(last = number);
    }
    return lowest;
}

static enum dh_private_fd which_is(int file)
{
    enum dh_private_fd which = 0;
    while (which < DH_FD_COUNT && (kept[which].number != file || dh_private_fd(which) < 0))
        which++;
    return which;
}

bool dh_is_private_fd(int file)
{
    return which_is(file) != DH_FD_COUNT;
}

void dh_private_fd_move(int file)
{
    int saved = errno;
    if (dh_is_private_fd(file) && dh_is_own_process())
        dh_private_fd_set(which_is(file), file);
    errno = saved;
}
