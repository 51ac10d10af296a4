/* For programs that test <crtdbg.h>: a report hook that keeps what it hears. */
#ifndef CRT_H
#define CRT_H

#include <crtdbg.h>
#include <dbgint.h>

#include "cases.h"

/* Each report is a letter for its type (W, E or A), a colon, its text and a bar. */
static char heard[20000];

static int hear(int type, char *message, int *result)
{
    size_t length = strlen(heard);
    snprintf(heard + length, sizeof heard - length, "%c:%s|", "WEA"[type], message);
    *result = 0;
    return 1;
}

static inline void listen_to_reports(void)
{
    _CrtSetReportHook2(_CRT_RPTHOOK_INSTALL, hear);
}

/* Whether the reports since the last call were exactly these, or with `whole` 0 began so. */
static inline int was_heard(int whole, const char *format, ...)
{
    static char expected[sizeof heard];
    va_list values;
    va_start(values, format);
    vsnprintf(expected, sizeof expected, format, values);
    va_end(values);
    int is_same = strncmp(heard, expected, whole ? sizeof heard : strlen(expected)) == 0;
    if (!is_same)
        fprintf(stderr, "heard:    %s\nexpected: %s\n", heard, expected);
    heard[0] = '\0';
    return is_same;
}

#define HEARD(...) CHECK(was_heard(1, __VA_ARGS__))
#define HEARD_START(...) CHECK(was_heard(0, __VA_ARGS__))
#define HEARD_NOTHING() HEARD("%s", "")
#define AT "0x%016lX"

/* The invalid-parameter path: an assertion and EINVAL. */
#define REFUSED(outcome) \
    (errno = 0, CHECK(outcome), CHECK(errno == EINVAL), HEARD_START("A:Assertion failed: "))
#define OUT_OF_MEMORY(call) (errno = 0, CHECK(!(call) && errno == ENOMEM))

#define HERE "demo.c", 12
#define CLIENT(subtype) (_CLIENT_BLOCK | (subtype) << 16)

static inline int is_all(const void *bytes, size_t count, int value)
{
    while (count && ((const unsigned char *)bytes)[count - 1] == value)
        count--;
    return !count;
}

static inline long number_of(const void *data)
{
    return pHdr(data)->lRequest;
}

static inline _CrtMemState checkpoint(void)
{
    _CrtMemState state;
    _CrtMemCheckpoint(&state);
    return state;
}

#endif
