/* Checked wrappers for input and output, through stdio and system calls. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_GUARD_PAGES
#include "runtime/api/interpose.h"
#include "runtime/calls/io_check.h"

#include <limits.h>
#include <wchar.h>

/* More expressions for the `buffers` argument. */
#define VECTOR dh_io_vector(&io, (const struct iovec *)b, (size_t)(int)c)
#define MESSAGE(is_input) dh_io_message(&io, (const struct msghdr *)b, is_input)

#define TO_ADDRESS (dh_check_kernel_access(DH_READS(e, (socklen_t)f), &io.reported, io.call), DH_BUFFER(b, c))
#define FROM_ADDRESS(address, length) \
    (dh_io_sender(&io, (void *)(address), (const socklen_t *)(length)), DH_BUFFER(b, c))
#define VIA_STREAM(stream, buffer) \
    (dh_check_stream((const FILE *)(stream), true, &io.reported, io.call), buffer)

#define RECEIVED(flags) dh_bytes_received((int)a, (int)(flags), result)

#define WRAP_WRITE(symbol, name, buffers) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        { \
            struct dh_io_call io = {.call = DH_CALLER(name)}; \
            buffers; \
            dh_check_output(&io); \
        } \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }

#define WRAP_PUTS(symbol, name, unit) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        dh_check_string((const void *)a, unit, SIZE_MAX, &(bool){false}, DH_CALLER(name)); \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }

#define LINE(bound, unit) DH_BUFFER(a, (int)(bound) < 0 ? 0 : (int)(bound) * (unit))
#define WRAP_FGETS(name, unit) \
    DH_WRAP_READ(name, name, VIA_STREAM(c, LINE(b, unit)), dh_received_string(result, unit)) \
    DH_WRAP_READ(name##_unlocked, name, VIA_STREAM(c, LINE(b, unit)), dh_received_string(result, unit)) \
    DH_WRAP_READ(__##name##_chk, name, VIA_STREAM(d, LINE(c, unit)), dh_received_string(result, unit)) \
    DH_WRAP_READ(__##name##_unlocked_chk, name, VIA_STREAM(d, LINE(c, unit)), \
                 dh_received_string(result, unit))

/* clang-format off */
WRAP_WRITE(write, write, DH_BUFFER(b, c))
WRAP_WRITE(pwrite, pwrite, DH_BUFFER(b, c))
WRAP_WRITE(pwrite64, pwrite, DH_BUFFER(b, c))
WRAP_WRITE(send, send, DH_BUFFER(b, c))
WRAP_WRITE(sendto, sendto, TO_ADDRESS)
WRAP_WRITE(writev, writev, VECTOR)
WRAP_WRITE(pwritev, pwritev, VECTOR)
WRAP_WRITE(pwritev64, pwritev, VECTOR)
WRAP_WRITE(pwritev2, pwritev2, VECTOR)
WRAP_WRITE(pwritev64v2, pwritev2, VECTOR)
WRAP_WRITE(vmsplice, vmsplice, VECTOR)
WRAP_WRITE(process_vm_writev, process_vm_writev, VECTOR)
WRAP_WRITE(sendmsg, sendmsg, MESSAGE(false))
WRAP_WRITE(fwrite, fwrite, DH_BUFFER(a, b * c))
WRAP_WRITE(fwrite_unlocked, fwrite, DH_BUFFER(a, b * c))
DH_WRAP_READ(read, read, DH_BUFFER(b, c), result)
DH_WRAP_READ(__read_chk, read, DH_BUFFER(b, c), result)
DH_WRAP_READ(pread, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(pread64, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(__pread_chk, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(__pread64_chk, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(recv, recv, DH_BUFFER(b, c), RECEIVED(d))
DH_WRAP_READ(__recv_chk, recv, DH_BUFFER(b, c), RECEIVED(e))
DH_WRAP_READ(recvfrom, recvfrom, FROM_ADDRESS(e, f), RECEIVED(d))
DH_WRAP_READ(readv, readv, VECTOR, result)
DH_WRAP_READ(preadv, preadv, VECTOR, result)
DH_WRAP_READ(preadv64, preadv, VECTOR, result)
DH_WRAP_READ(preadv2, preadv2, VECTOR, result)
DH_WRAP_READ(preadv64v2, preadv2, VECTOR, result)
DH_WRAP_READ(process_vm_readv, process_vm_readv, VECTOR, result)
DH_WRAP_READ(recvmsg, recvmsg, MESSAGE(true), RECEIVED(c))
DH_WRAP_READ(getrandom, getrandom, DH_BUFFER(a, b), result)
DH_WRAP_READ(fread, fread, VIA_STREAM(d, DH_BUFFER(a, b * c)), result * b)
DH_WRAP_READ(fread_unlocked, fread, VIA_STREAM(d, DH_BUFFER(a, b * c)), result * b)
DH_WRAP_READ(__fread_chk, fread, VIA_STREAM(e, DH_BUFFER(a, c * d)), result * c)
DH_WRAP_READ(__fread_unlocked_chk, fread, VIA_STREAM(e, DH_BUFFER(a, c * d)), result * c)
WRAP_FGETS(fgets, 1)
WRAP_FGETS(fgetws, DH_WIDE)
DH_WRAP_READ(readlink, readlink, (DH_STRING(a, 1, SIZE_MAX), DH_BUFFER(b, c)), result)
DH_WRAP_READ(__readlink_chk, readlink, (DH_STRING(a, 1, SIZE_MAX), DH_BUFFER(b, c)), result)
DH_WRAP_READ(readlinkat, readlinkat, (DH_STRING(b, 1, SIZE_MAX), DH_BUFFER(c, d)), result)
DH_WRAP_READ(__readlinkat_chk, readlinkat, (DH_STRING(b, 1, SIZE_MAX), DH_BUFFER(c, d)), result)
WRAP_PUTS(puts, puts, 1)
WRAP_PUTS(fputs, fputs, 1)
WRAP_PUTS(fputs_unlocked, fputs, 1)
WRAP_PUTS(fputws, fputws, DH_WIDE)
WRAP_PUTS(fputws_unlocked, fputws, DH_WIDE)
WRAP_PUTS(perror, perror, 1)
/* clang-format on */

/* This one has seven arguments. */
DH_INTERPOSE(long, __recvfrom_chk, DH_ARGS6, long length)
{
    struct dh_io_call io = {.call = DH_CALLER(recvfrom)};
    FROM_ADDRESS(f, length);
    dh_prepare_input(&io);
    long result = DH_REAL(__recvfrom_chk)(DH_PASS_ARGS6, length);
    dh_check_input(&io, RECEIVED(e));
    return result;
}

DH_INTERPOSE(int, sendmmsg, int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    struct dh_io_call io = {.call = DH_CALLER(sendmmsg)};
    for (size_t i = 0; i < dh_min(count, IOV_MAX); i++) {
        dh_io_message(&io, &messages[i].msg_hdr, false);
        dh_check_output(&io);
    }
    return DH_REAL(sendmmsg)(fd, messages, count, flags);
}

DH_INTERPOSE(int, recvmmsg, int fd, struct mmsghdr *messages, unsigned count, int flags, void *timeout)
{
    struct dh_io_call io = {.call = DH_CALLER(recvmmsg)};
    for (size_t i = 0; i < dh_min(count, IOV_MAX); i++) {
        dh_io_message(&io, &messages[i].msg_hdr, true);
        dh_prepare_input(&io);
    }
    int received = DH_REAL(recvmmsg)(fd, messages, count, flags, timeout);
    for (int i = 0; i < (int)dh_min(count, IOV_MAX); i++) {
        dh_io_message(&io, &messages[i].msg_hdr, true);
        dh_check_input(&io, i < received ? dh_bytes_received(fd, flags, messages[i].msg_len) : 0);
    }
    return received;
}
