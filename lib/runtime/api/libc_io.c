/* Input and output, by stdio and by system calls, checked. */
#include "runtime/api/io_wrapper.h"
#include "runtime/calls/streams.h"

#include <limits.h>
#include <wchar.h>

/* More ways in which a function names its buffers. */
#define VECTOR dh_io_vector(&transfer, (const struct iovec *)b, (size_t)(int)c)
#define MESSAGE(is_input) dh_io_message(&transfer, (const struct msghdr *)b, is_input)

#define ADDRESSED (dh_check_kernel_access(&transfer, DH_READS(e, (socklen_t)f)), DH_BUFFER(b, c))
#define FROM(address, length) \
    (dh_io_sender(&transfer, (void *)(address), (const socklen_t *)(length)), DH_BUFFER(b, c))
#define VIA(stream, buffer) \
    (dh_check_stream((const FILE *)(stream), true, &transfer.reported, transfer.call), buffer)

#define SENDS(symbol, name, buffers) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        { \
            struct dh_io_call transfer = {.call = DH_CALLER(name)}; \
            buffers; \
            dh_check_output(&transfer); \
        } \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }

#define SENDS_STRING(symbol, name, unit) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        dh_check_string((const void *)a, unit, SIZE_MAX, &(bool){false}, DH_CALLER(name)); \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }

#define LINE(bound, unit) DH_BUFFER(a, (int)(bound) < 0 ? 0 : (int)(bound) * (unit))
#define GETS_LINE(name, unit) \
    DH_WRAP_READ(name, name, VIA(c, LINE(b, unit)), dh_received_string(result, unit)) \
    DH_WRAP_READ(name##_unlocked, name, VIA(c, LINE(b, unit)), dh_received_string(result, unit)) \
    DH_WRAP_READ(__##name##_chk, name, VIA(d, LINE(c, unit)), dh_received_string(result, unit)) \
    DH_WRAP_READ(__##name##_unlocked_chk, name, VIA(d, LINE(c, unit)), dh_received_string(result, unit))

/* clang-format off */
SENDS(write, write, DH_BUFFER(b, c))
SENDS(pwrite, pwrite, DH_BUFFER(b, c))
SENDS(pwrite64, pwrite, DH_BUFFER(b, c))
SENDS(send, send, DH_BUFFER(b, c))
SENDS(sendto, sendto, ADDRESSED)
SENDS(writev, writev, VECTOR)
SENDS(pwritev, pwritev, VECTOR)
SENDS(pwritev64, pwritev, VECTOR)
SENDS(pwritev2, pwritev2, VECTOR)
SENDS(pwritev64v2, pwritev2, VECTOR)
SENDS(vmsplice, vmsplice, VECTOR)
SENDS(process_vm_writev, process_vm_writev, VECTOR)
SENDS(sendmsg, sendmsg, MESSAGE(false))
SENDS(fwrite, fwrite, DH_BUFFER(a, b * c))
SENDS(fwrite_unlocked, fwrite, DH_BUFFER(a, b * c))
DH_WRAP_READ(read, read, DH_BUFFER(b, c), result)
DH_WRAP_READ(__read_chk, read, DH_BUFFER(b, c), result)
DH_WRAP_READ(pread, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(pread64, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(__pread_chk, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(__pread64_chk, pread, DH_BUFFER(b, c), result)
DH_WRAP_READ(recv, recv, DH_BUFFER(b, c), result)
DH_WRAP_READ(__recv_chk, recv, DH_BUFFER(b, c), result)
DH_WRAP_READ(recvfrom, recvfrom, FROM(e, f), result)
DH_WRAP_READ(readv, readv, VECTOR, result)
DH_WRAP_READ(preadv, preadv, VECTOR, result)
DH_WRAP_READ(preadv64, preadv, VECTOR, result)
DH_WRAP_READ(preadv2, preadv2, VECTOR, result)
DH_WRAP_READ(preadv64v2, preadv2, VECTOR, result)
DH_WRAP_READ(process_vm_readv, process_vm_readv, VECTOR, result)
DH_WRAP_READ(recvmsg, recvmsg, MESSAGE(true), result)
DH_WRAP_READ(getrandom, getrandom, DH_BUFFER(a, b), result)
DH_WRAP_READ(fread, fread, VIA(d, DH_BUFFER(a, b * c)), result * b)
DH_WRAP_READ(fread_unlocked, fread, VIA(d, DH_BUFFER(a, b * c)), result * b)
DH_WRAP_READ(__fread_chk, fread, VIA(e, DH_BUFFER(a, c * d)), result * c)
DH_WRAP_READ(__fread_unlocked_chk, fread, VIA(e, DH_BUFFER(a, c * d)), result * c)
GETS_LINE(fgets, 1)
GETS_LINE(fgetws, DH_WIDE)
DH_WRAP_READ(readlink, readlink, (DH_STRING(a, 1, SIZE_MAX), DH_BUFFER(b, c)), result)
DH_WRAP_READ(__readlink_chk, readlink, (DH_STRING(a, 1, SIZE_MAX), DH_BUFFER(b, c)), result)
DH_WRAP_READ(readlinkat, readlinkat, (DH_STRING(b, 1, SIZE_MAX), DH_BUFFER(c, d)), result)
DH_WRAP_READ(__readlinkat_chk, readlinkat, (DH_STRING(b, 1, SIZE_MAX), DH_BUFFER(c, d)), result)
SENDS_STRING(puts, puts, 1)
SENDS_STRING(fputs, fputs, 1)
SENDS_STRING(fputs_unlocked, fputs, 1)
SENDS_STRING(fputws, fputws, DH_WIDE)
SENDS_STRING(fputws_unlocked, fputws, DH_WIDE)
SENDS_STRING(perror, perror, 1)
/* clang-format on */

/* The one with seven words. */
DH_INTERPOSE(long, __recvfrom_chk, DH_ARGS6, long length)
{
    struct dh_io_call transfer = {.call = DH_CALLER(recvfrom)};
    FROM(f, length);
    dh_prepare_input(&transfer);
    long result = DH_REAL(__recvfrom_chk)(DH_PASS_ARGS6, length);
    dh_check_input(&transfer, result);
    return result;
}

DH_INTERPOSE(int, sendmmsg, int file, struct mmsghdr *messages, unsigned count, int flags)
{
    struct dh_io_call transfer = {.call = DH_CALLER(sendmmsg)};
    for (size_t i = 0; i < dh_min(count, IOV_MAX); i++) {
        dh_io_message(&transfer, &messages[i].msg_hdr, false);
        dh_check_output(&transfer);
    }
    return DH_REAL(sendmmsg)(file, messages, count, flags);
}

DH_INTERPOSE(int, recvmmsg, int file, struct mmsghdr *messages, unsigned count, int flags, void *timeout)
{
    struct dh_io_call transfer = {.call = DH_CALLER(recvmmsg)};
    for (size_t i = 0; i < dh_min(count, IOV_MAX); i++) {
        dh_io_message(&transfer, &messages[i].msg_hdr, true);
        dh_prepare_input(&transfer);
    }
    int received = DH_REAL(recvmmsg)(file, messages, count, flags, timeout);
    for (int i = 0; i < (int)dh_min(count, IOV_MAX); i++) {
        dh_io_message(&transfer, &messages[i].msg_hdr, true);
        dh_check_input(&transfer, i < received ? (long)messages[i].msg_len : 0);
    }
    return received;
}
