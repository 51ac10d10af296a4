/* Input and output, by stdio and by system calls, checked. */
#include "runtime/api/interpose.h"
#include "runtime/calls/buffers.h"
#include "runtime/calls/transfers.h"

#include <limits.h>
#include <wchar.h>

/* How each function names its buffers, among its words a to f. */
#define BUFFER(start, length) \
    (transfer.buffers = &(struct iovec){(void *)(start), (size_t)(length)}, transfer.count = 1)
#define VECTOR dh_transfer_vector(&transfer, (const struct iovec *)b, (size_t)(int)c)
#define MESSAGE(is_input) dh_transfer_message(&transfer, (const struct msghdr *)b, is_input)

#define SENDS(symbol, name, buffers) \
    DH_INTERPOSE(long, symbol, DH_WORDS) \
    { \
        { \
            struct dh_transfer transfer = {.call = DH_CHECKED(name)}; \
            buffers; \
            dh_check_output(&transfer); \
        } \
        return DH_NEXT(symbol)(DH_SAME_WORDS); \
    }

/* `received` is how many bytes came, by the function's `result`. */
#define RECEIVES(symbol, name, buffers, received) \
    DH_INTERPOSE(long, symbol, DH_WORDS) \
    { \
        struct dh_transfer transfer = {.call = DH_CHECKED(name)}; \
        buffers; \
        dh_prepare_input(&transfer); \
        long result = DH_NEXT(symbol)(DH_SAME_WORDS); \
        dh_check_input(&transfer, received); \
        return result; \
    }

#define SENDS_STRING(symbol, name, unit) \
    DH_INTERPOSE(long, symbol, DH_WORDS) \
    { \
        dh_check_string((const void *)a, unit, SIZE_MAX, &(bool){false}, DH_CHECKED(name)); \
        return DH_NEXT(symbol)(DH_SAME_WORDS); \
    }

static long line_length(long line, size_t unit)
{
    return line && dh_room_for_kernel((const void *)line) != SIZE_MAX
               ? (long)dh_string_touch((const void *)line, unit, SIZE_MAX).length
               : 0;
}

#define WIDE sizeof(wchar_t)
#define LINE(bound, unit) BUFFER(a, (int)(bound) < 0 ? 0 : (int)(bound) * (unit))

/* clang-format off */
SENDS(write, write, BUFFER(b, c))
SENDS(pwrite, pwrite, BUFFER(b, c))
SENDS(pwrite64, pwrite, BUFFER(b, c))
SENDS(send, send, BUFFER(b, c))
SENDS(sendto, sendto, BUFFER(b, c))
SENDS(writev, writev, VECTOR)
SENDS(pwritev, pwritev, VECTOR)
SENDS(pwritev64, pwritev, VECTOR)
SENDS(pwritev2, pwritev2, VECTOR)
SENDS(pwritev64v2, pwritev2, VECTOR)
SENDS(sendmsg, sendmsg, MESSAGE(false))
SENDS(fwrite, fwrite, BUFFER(a, b * c))
SENDS(fwrite_unlocked, fwrite, BUFFER(a, b * c))
RECEIVES(read, read, BUFFER(b, c), result)
RECEIVES(__read_chk, read, BUFFER(b, c), result)
RECEIVES(pread, pread, BUFFER(b, c), result)
RECEIVES(pread64, pread, BUFFER(b, c), result)
RECEIVES(__pread_chk, pread, BUFFER(b, c), result)
RECEIVES(__pread64_chk, pread, BUFFER(b, c), result)
RECEIVES(recv, recv, BUFFER(b, c), result)
RECEIVES(__recv_chk, recv, BUFFER(b, c), result)
RECEIVES(recvfrom, recvfrom, BUFFER(b, c), result)
RECEIVES(__recvfrom_chk, recvfrom, BUFFER(b, c), result)
RECEIVES(readv, readv, VECTOR, result)
RECEIVES(preadv, preadv, VECTOR, result)
RECEIVES(preadv64, preadv, VECTOR, result)
RECEIVES(preadv2, preadv2, VECTOR, result)
RECEIVES(preadv64v2, preadv2, VECTOR, result)
RECEIVES(recvmsg, recvmsg, MESSAGE(true), result)
RECEIVES(getrandom, getrandom, BUFFER(a, b), result)
RECEIVES(fread, fread, BUFFER(a, b * c), result * b)
RECEIVES(fread_unlocked, fread, BUFFER(a, b * c), result * b)
RECEIVES(__fread_chk, fread, BUFFER(a, c * d), result * c)
RECEIVES(__fread_unlocked_chk, fread, BUFFER(a, c * d), result * c)
RECEIVES(fgets, fgets, LINE(b, 1), line_length(result, 1))
RECEIVES(fgets_unlocked, fgets, LINE(b, 1), line_length(result, 1))
RECEIVES(__fgets_chk, fgets, LINE(c, 1), line_length(result, 1))
RECEIVES(__fgets_unlocked_chk, fgets, LINE(c, 1), line_length(result, 1))
RECEIVES(fgetws, fgetws, LINE(b, WIDE), line_length(result, WIDE))
RECEIVES(__fgetws_chk, fgetws, LINE(c, WIDE), line_length(result, WIDE))
RECEIVES(readlink, readlink, BUFFER(b, c), result)
RECEIVES(readlinkat, readlinkat, BUFFER(c, d), result)
SENDS_STRING(puts, puts, 1)
SENDS_STRING(fputs, fputs, 1)
SENDS_STRING(fputs_unlocked, fputs, 1)
SENDS_STRING(fputws, fputws, WIDE)
SENDS_STRING(perror, perror, 1)
/* clang-format on */

DH_INTERPOSE(int, sendmmsg, int file, struct mmsghdr *messages, unsigned count, int flags)
{
    struct dh_transfer transfer = {.call = DH_CHECKED(sendmmsg)};
    for (size_t i = 0; i < dh_min(count, IOV_MAX); i++) {
        dh_transfer_message(&transfer, &messages[i].msg_hdr, false);
        dh_check_output(&transfer);
    }
    return DH_NEXT(sendmmsg)(file, messages, count, flags);
}

DH_INTERPOSE(int, recvmmsg, int file, struct mmsghdr *messages, unsigned count, int flags, void *timeout)
{
    struct dh_transfer transfer = {.call = DH_CHECKED(recvmmsg)};
    for (size_t i = 0; i < dh_min(count, IOV_MAX); i++) {
        dh_transfer_message(&transfer, &messages[i].msg_hdr, true);
        dh_prepare_input(&transfer);
    }
    int received = DH_NEXT(recvmmsg)(file, messages, count, flags, timeout);
    for (int i = 0; i < (int)dh_min(count, IOV_MAX); i++) {
        dh_transfer_message(&transfer, &messages[i].msg_hdr, true);
        dh_check_input(&transfer, i < received ? (long)messages[i].msg_len : 0);
    }
    return received;
}
