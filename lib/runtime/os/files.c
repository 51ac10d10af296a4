#include "runtime/os/files.h"

#include "runtime/os/lock.h"

#include <errno.h>
#include <unistd.h>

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
