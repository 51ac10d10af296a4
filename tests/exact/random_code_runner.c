/* Runs the functions of random_code.py, and prints a hash of the registers, flags and memory after each. */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>

enum { BLOCK_SIZE = 101, ROUNDS = 200 };

extern char code_start[], code_end[];
extern unsigned char state[384], globals[64], *block;
extern void (*functions[])(void);

static uint64_t hash = 1;

static void mix(unsigned char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        hash = (hash ^ bytes[i]) * 0x100000001B3;
        bytes[i] = hash >> 20 & 3 ? (unsigned char)(hash >> 32) : 0;
    }
}

static void mix_all(void)
{
    mix(state, sizeof state);
    mix(globals, sizeof globals);
    mix(block, BLOCK_SIZE);
}

static void on_timer(int signal)
{
    (void)signal;
}

/* "writable" makes the code count as generated, and "interrupted" sends it a stream of signals. */
int main(int argc, char **argv)
{
    const char *mode = argv[argc - 1];
    if (strcmp(mode, "writable") == 0 &&
        mprotect(code_start, code_end - code_start, PROT_READ | PROT_WRITE | PROT_EXEC) != 0)
        return 1;
    if (strcmp(mode, "interrupted") == 0) {
        sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_timer, .sa_flags = SA_RESTART}, NULL);
        setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
    }
    block = calloc(1, BLOCK_SIZE);
    for (size_t i = 0; functions[i]; i++) {
        mix_all();
        for (int round = 0; round < ROUNDS; round++)
            functions[i]();
        mix_all();
        printf("%zu %016lx\n", i, hash);
    }
    free(block);
    return 0;
}
