/* Library calls that are given one character too many, or with the argument 0 just as many as fit. */
/* NOLINTBEGIN(clang-analyzer-core.*,bugprone-signed-char-misuse,bugprone-suspicious-string-compare): the
 * calls are wrong on purpose */
#include "blocks.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <strings.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <wchar.h>

enum { SIZE = 16 };

static size_t length; /* SIZE, or one more */
static char *block;   /* of SIZE characters, each an x */
static char *text;    /* the same, terminated only if the call is to be right */
static wchar_t *wide_block, *wide_text;
static char outside[64], longer[64] = "xxxxxxxxxxxxxxxxxxxxxxxx";
static wchar_t wide_outside[64], wide_longer[64] = L"xxxxxxxxxxxxxxxxxxxxxxxx";
static int sockets[2];
static FILE *stream;
static volatile long sink;

static void set_up(void)
{
    length = SIZE + number_argument(1);
    block = memset(make(SIZE), 'x', SIZE);
    text = memset(make(SIZE), 'x', SIZE);
    wide_block = wmemset((wchar_t *)make(SIZE * sizeof(wchar_t)), L'x', SIZE);
    wide_text = wmemset((wchar_t *)make(SIZE * sizeof(wchar_t)), L'x', SIZE);
    if (length == SIZE)
        wide_text[SIZE - 1] = text[SIZE - 1] = '\0';
    memset(outside, 'x', length - 1);
    wmemset(wide_outside, L'x', length - 1);
    socketpair(AF_UNIX, SOCK_STREAM, 0, sockets);
    CHECK(write(sockets[1], memset((char[SIZE + 1]){0}, 'x', length), length) == (ssize_t)length);
    shutdown(sockets[1], SHUT_WR);
    stream = fdopen(dup(sockets[0]), "r+");
}

static int print_list(char *buffer, const char *format, ...)
{
    va_list list;
    va_start(list, format);
    int result = vsprintf(buffer, format, list);
    va_end(list);
    return result;
}

#define VECTOR(size) ((struct iovec[]){{outside, 0}, {block, size}})
#define MESSAGE(size) (&(struct msghdr){.msg_iov = VECTOR(size), .msg_iovlen = 2})

/* A row has the function, what it does wrong, and the call. The first argument is a row's line. */
#define ROW(function, access, call) number_argument(0) == __LINE__ ? (void)(sink = (long)(call)):

/* NOLINTNEXTLINE(readability-function-size) */
CASE(call_the_library)
{
    set_up();
    /* clang-format off */
    ROW(memcpy, write, memcpy(block, longer, length))
    ROW(memcpy, read, memcpy(outside, block, length))
    ROW(memmove, write, memmove(block + 1, block, length - 1))
    ROW(mempcpy, write, mempcpy(block, longer, length))
    ROW(memccpy, write, memccpy(block, longer, 'y', length))
    ROW(memset, write, memset(block, 0, length))
    ROW(explicit_bzero, write, (explicit_bzero(block, length), 0))
    ROW(memcmp, read, memcmp(longer, block, length))
    ROW(memchr, read, memchr(text, 0, length == SIZE ? 1000 : length))
    ROW(memrchr, read, memrchr(block, 0, length))
    ROW(memmem, read, memmem(block, length, "y", 1))
    ROW(strlen, read, strlen(text))
    ROW(strnlen, read, strnlen(block, length))
    ROW(strcpy, write, strcpy(block, outside))
    ROW(strcpy, read, strcpy((char[8192]){0}, text))
    ROW(stpcpy, write, stpcpy(block, outside))
    ROW(strncpy, write, strncpy(block, "", length))
    ROW(strncpy, read, strncpy(outside, block, length))
    ROW(strcat, write, strcat(strcpy(block, "x"), outside + 1))
    ROW(strncat, write, strncat(strcpy(block, ""), longer, length - 1))
    ROW(strcmp, read, strcmp(text, longer) + strcmp(block, "xy"))
    ROW(strncmp, read, strncmp(longer, block, length))
    ROW(strcasecmp, read, strcasecmp(text, longer))
    ROW(strcoll, read, strcoll(longer, text))
    ROW(strxfrm, write, strxfrm(block, outside, 1000))
    ROW(strchr, read, strchr(text, 'y') || strchr(block, 'x'))
    ROW(strrchr, read, strrchr(text, 'x'))
    ROW(strstr, read, strstr(text, "y") || strstr(block, "xx"))
    ROW(strspn, read, strspn(text, "x"))
    ROW(strpbrk, read, strpbrk("y", text))
    ROW(strdup, read, strdup(text))
    ROW(strndup, read, strndup(block, length))
    ROW(strsep, read, strsep(&text, ","))
    ROW(strtol, read, strtol(memset(text, '1', length - 1), NULL, 10))
    ROW(strtod, read, strtod(memset(text, '1', length - 1), NULL))
    ROW(wmemcpy, write, wmemcpy(wide_block, wide_longer, length))
    ROW(wmemset, write, wmemset(wide_block, 0, length))
    ROW(wcslen, read, wcslen(wide_text))
    ROW(wcscpy, write, wcscpy(wide_block, wide_outside))
    ROW(wcsncat, write, wcsncat(wcscpy(wide_block, L""), wide_longer, length - 1))
    ROW(wcscmp, read, wcscmp(wide_text, wide_longer))
    ROW(wcschr, read, wcschr(wide_text, L'y'))
    ROW(printf, read, printf("%d %f %Lf %*d %s", 1, 2.0, 3.0L, 4, 5, text))
    ROW(printf, read, printf("%%s %.*s %.3s", (int)length, block, block))
    ROW(printf, read, printf("%3$s %1$d %2$f", 1, 2.0, text))
    ROW(printf, read, printf("%d%d%d%d%d%d%d %ls", 1, 2, 3, 4, 5, 6, 7, wide_text))
    ROW(fprintf, read, fprintf(stdout, text, 0))
    ROW(asprintf, read, asprintf((char **)&kept, "%s", text))
    ROW(sprintf, write, sprintf(block, "%s%d", outside + 1, 1))
    ROW(snprintf, write, snprintf(block, 1000, "%.*s", (int)length - 1, longer))
    ROW(snprintf, write, snprintf(block, length, "%s", longer))
    ROW(vsprintf, write, print_list(block, "%s", outside))
    ROW(swprintf, write, swprintf(wide_block, 1000, L"%s", outside))
    ROW(puts, read, puts(text))
    ROW(fputs, read, fputs(text, stdout))
    ROW(fwrite, read, fwrite(block, 1, length, stdout))
    ROW(fread, write, fread(block, 1, 1000, stream))
    ROW(fgets, write, fgets(block, (int)length, stream))
    ROW(write, read, write(1, block, length))
    ROW(writev, read, writev(1, VECTOR(length), 2))
    ROW(send, read, send(sockets[0], block, length, 0))
    ROW(sendmsg, read, sendmsg(sockets[0], MESSAGE(length), 0))
    ROW(read, write, read(sockets[0], block, 1000))
    ROW(readv, write, readv(sockets[0], VECTOR(1000), 2))
    ROW(recv, write, recv(sockets[0], block, 1000, 0))
    ROW(recvmsg, write, recvmsg(sockets[0], MESSAGE(1000), 0))
    ROW(open, read, open(text, O_RDONLY))
    abort();
    /* clang-format on */
    puts("went on");
}

CASE(touch_nothing)
{
    char *freed = make(SIZE);
    free(freed);
    kept = make(SIZE);
    memcpy(freed, kept + SIZE, 0);
    memcpy(kept, kept, SIZE);
    memmove(kept + 1, kept, SIZE - 1);
    snprintf(freed, 0, "%.0s", freed);
    CHECK(strncmp(freed, freed, 0) == 0 && write(1, freed, 0) == 0 &&
          read(open("/dev/null", O_RDONLY), kept, 1000) == 0);
    CHECK(writev(1, (struct iovec *)8, 1) < 0 && errno == EFAULT && stat("/", NULL) < 0 && errno == EFAULT);
}

CASE(copy_within_a_block)
{
    kept = strdup("  two leading blanks");
    if (number_argument(0))
        strcpy(kept, kept + 2); /* @overlapping_strcpy */
    else
        memcpy(kept + 2, kept, 3); /* @overlapping_memcpy */
}

CASE(copy_a_freed_string)
{
    free(kept = strdup("width"));
    kept = strdup(kept); /* @strdup_freed */
    CHECK((unsigned char)kept[0] == 0xDD);
}

CASE(copy_to_before_a_block)
{
    kept = make(SIZE);
    memcpy(kept - 2, longer, 4); /* @copy_before */
    free(kept);
}

/* The argument picks the call, which has to work as it would without a guard page. */
CASE(give_the_kernel_a_freed_block)
{
    static int ends[2];
    void *freed = make(sizeof(struct stat));
    CHECK(pipe(ends) == 0 && write(ends[1], "abc", 3) == 3);
    free(freed);
    const char *call = *arguments;
    if (strcmp(call, "writev") == 0)
        CHECK(writev(ends[1], &(struct iovec){freed, 8}, 1) == 8);
    else if (strcmp(call, "read") == 0)
        CHECK(read(ends[0], freed, 8) == 3);
    else if (strcmp(call, "fstat") == 0)
        CHECK(fstat(ends[0], freed) == 0);
    else if (strcmp(call, "poll") == 0)
        CHECK(poll(freed, 1, 0) == 0);
    else
        CHECK(access(freed, F_OK) < 0 && errno != EFAULT);
}

/* NOLINTEND(clang-analyzer-core.*,bugprone-signed-char-misuse,bugprone-suspicious-string-compare) */
