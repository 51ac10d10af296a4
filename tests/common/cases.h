/* A test program is a set of named cases, and its first argument picks one. */
#ifndef CASES_H
#define CASES_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *case_names[100];
static void (*case_functions[100])(void);
static int case_count;
static char **arguments; /* those after the case's name */

#ifdef __cplusplus
#define CASE_LINKAGE extern "C"
#else
#define CASE_LINKAGE
#endif

#define CASE(name) \
    CASE_LINKAGE __attribute__((noinline)) void name(void); \
    __attribute__((constructor)) static void register_##name(void) \
    { \
        case_names[case_count] = #name; \
        case_functions[case_count++] = name; \
    } \
    void name(void)

#define CHECK(condition) \
    ((condition) ? (void)0 \
                 : (fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition), abort()))

/* Keeps the optimiser from reasoning about a pointer, and a call from becoming a jump. */
#define OPAQUE(pointer) __asm__ volatile("" : "+r"(pointer) : : "memory")

/* Stale copies of a pointer would keep its block reachable. */
__attribute__((noinline)) static void scrub(void)
{
    char zeroes[8192];
    char *start = zeroes;
    OPAQUE(start);
    memset(start, 0, sizeof zeroes);
    __asm__ volatile(
        "xor %%eax, %%eax; xor %%ecx, %%ecx; xor %%edx, %%edx; xor %%esi, %%esi; xor %%edi, %%edi\n"
        "xor %%r8d, %%r8d; xor %%r9d, %%r9d; xor %%r10d, %%r10d; xor %%r11d, %%r11d"
        :
        :
        : "rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "memory");
}

static inline long number_argument(int index)
{
    return strtol(arguments[index], NULL, 0);
}

int main(int argc, char **argv)
{
    arguments = argv + 2;
    for (int i = 0; argc > 1 && i < case_count; i++) {
        if (strcmp(case_names[i], argv[1]) == 0) {
            case_functions[i]();
            scrub();
            return 0;
        }
    }
    return 99;
}

#endif
