/* Library calls that are given one character too many, or with the argument 0 just as many as fit. */
/* NOLINTBEGIN(clang-analyzer-core.*,bugprone-signed-char-misuse,bugprone-suspicious-string-compare): the
 * calls are wrong on purpose */
#include "blocks.h"
#include "rows.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <locale.h>
#include <stdarg.h>
#include <strings.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <syslog.h>
#include <time.h>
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
static locale_t locale;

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
    locale = newlocale(LC_ALL_MASK, "C", NULL);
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
    ROW(strtold, read, strtold(memset(text, '1', length - 1), NULL))
    ROW(strtod_l, read, strtod_l(memset(text, '1', length - 1), NULL, locale))
    ROW(strtoul_l, read, strtoul_l(memset(text, 'f', length - 1), NULL, 16, locale))
    ROW(strtoimax, read, strtoimax(memset(text, '1', length - 1), NULL, 10))
    ROW(wcstoull, read, wcstoull(wmemset(wide_text, L'1', length - 1), NULL, 10))
    ROW(atoi, read, atoi(memset(text, '0', length - 1)))
    ROW(atof, read, atof(memset(text, '1', length - 1)))
    ROW(sscanf, read, sscanf(text, "%3s", outside))
    ROW(swscanf, read, swscanf(wide_text, L"%3s", outside))
    ROW(strverscmp, read, strverscmp(longer, text))
    ROW(strcasecmp_l, read, strcasecmp_l(text, longer, locale))
    ROW(strncasecmp_l, read, strncasecmp_l(longer, block, length, locale))
    ROW(strcoll_l, read, strcoll_l(longer, text, locale))
    ROW(strxfrm_l, write, strxfrm_l(block, outside, 1000, locale))
    ROW(memfrob, write, memfrob(block, length))
    ROW(strftime, write, strftime(block, 1000, outside, &(struct tm){0}))
    ROW(strftime, read, strftime((char[8192]){0}, 8192, text, &(struct tm){0}))
    ROW(strptime, read, strptime("y", text, &(struct tm){0}))
    ROW(strerror_r, write, strerror_r(-1, block, length))
    ROW(mbstowcs, write, mbstowcs(wide_block, outside, 1000))
    ROW(mbstowcs, read, mbstowcs(NULL, text, 0))
    ROW(mbsrtowcs, write, mbsrtowcs(wide_block, &(const char *){longer}, length, NULL))
    ROW(wcstombs, write, wcstombs(block, wide_outside, 1000))
    ROW(wcstombs, read, wcstombs(outside, wide_block, length))
#if __GLIBC_PREREQ(2, 38)
    ROW(strlcpy, write, strlcpy(block, outside, 1000))
    ROW(strlcpy, read, strlcpy(outside, text, 2))
    ROW(strlcat, write, strlcat(strcpy(block, "x"), outside + 1, 1000))
    ROW(strlcat, write, strlcat(strcpy(block, "x"), longer, length))
    ROW(wcslcat, write, wcslcat(wcscpy(wide_block, L"x"), wide_outside + 1, 1000))
#endif
    ROW(wcswidth, read, wcswidth(wide_block, length))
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
    ROW(syslog, read, (setlogmask(LOG_MASK(LOG_EMERG)), syslog(LOG_DEBUG, "%s", text), 0))
    ROW(puts, read, puts(text))
    ROW(fputs, read, fputs(text, stdout))
    ROW(fwrite, read, fwrite(block, 1, length, stdout))
    ROW(fread, write, fread(block, 1, 1000, stream))
    ROW(fgets, write, fgets(block, (int)length, stream))
    ROW(setvbuf, write, setvbuf(stream, block, _IOFBF, length))
    ROW(write, read, write(1, block, length))
    ROW(writev, read, writev(1, VECTOR(length), 2))
    ROW(send, read, send(sockets[0], block, length, 0))
    ROW(sendto, read, sendto(sockets[0], "", 0, 0, (struct sockaddr *)block, length))
    ROW(sendmsg, read, sendmsg(sockets[0], MESSAGE(length), 0))
    ROW(read, write, read(sockets[0], block, 1000))
    ROW(readv, write, readv(sockets[0], VECTOR(1000), 2))
    ROW(recv, write, recv(sockets[0], block, 1000, 0))
    ROW(recvmsg, write, recvmsg(sockets[0], MESSAGE(1000), 0))
    ROW(open, read, open(text, O_RDONLY))
    ROW(readlink, read, readlink(text, outside, 1))
    ROW(execve, read, execve("", (char *[]){"", NULL}, (char *[]){text, NULL}))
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

CASE(convert_strings_in_blocks)
{
    char *end;
    locale = newlocale(LC_ALL_MASK, "C", NULL);
    kept = strdup("-12.5e1 and more");
    CHECK(atoi(kept) == -12 && atoll(kept) == -12 && atof(kept) == -125 && strtof(kept, NULL) == -125);
    CHECK(strtold_l(kept, &end, locale) == -125 && end == kept + 7 &&
          strtol_l(kept, &end, 16, locale) == -18);
    CHECK(strcasecmp_l(kept, "-12.5E1 AND MORE", locale) == 0 &&
          strncasecmp_l(kept, "-12.5E2", 7, locale) < 0);
    int numbers[7];
    CHECK(sscanf(kept, "%n%n%n%n%n%n%d", numbers, numbers + 1, numbers + 2, numbers + 3, numbers + 4,
                 numbers + 5, numbers + 6) == 1 &&
          numbers[6] == -12);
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

/* NOLINTEND(clang-analyzer-core.*,bugprone-signed-char-misuse,bugprone-suspicious-string-compare) */
