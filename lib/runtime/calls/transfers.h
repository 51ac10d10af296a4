/* Checks the buffers that a call hands to the kernel. All of it keeps errno, and leaves a wild pointer to the
 * kernel. */
#ifndef DH_CALLS_TRANSFERS_H
#define DH_CALLS_TRANSFERS_H

#include "runtime/os/call.h"

#include <sys/socket.h>
#include <sys/uio.h>

/* A call's buffers, and whether it has had its one error. */
struct dh_transfer {
    struct dh_call call;
    bool has_failed;
    const struct iovec *buffers;
    size_t count;
};

/* These set the buffers, once the lists that name them have been checked. */
void dh_transfer_vector(struct dh_transfer *transfer, const struct iovec *buffers, size_t count);
void dh_transfer_message(struct dh_transfer *transfer, const struct msghdr *message, bool is_input);

void dh_check_output(struct dh_transfer *transfer);

/* A buffer may be smaller than the call says as long as the input fits, so it is checked by what came. A
 * failed call gives a negative count. */
void dh_prepare_input(const struct dh_transfer *transfer);
void dh_check_input(struct dh_transfer *transfer, long count);

/* For any other call. `uses` has a letter for each word: s for a string, r or w for a pointer that is read or
 * written through, and - for none. The second is for a call that has failed with EFAULT: it opens the guard
 * pages that may be why, and returns whether there were any. If the call then works, the third reports the
 * likeliest. */
void dh_check_strings(const char *uses, const long *words, struct dh_call call);
bool dh_open_suspects(const char *uses, const long *words);
void dh_report_suspect(const char *uses, const long *words, struct dh_call call);

/* The strings of a vector that ends with NULL. */
void dh_check_string_vector(char *const *strings, struct dh_call call);

#endif
