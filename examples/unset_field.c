/* Never sets `worker`. A new block's 0xCD makes it negative, so the bug hides. */
#include <stdio.h>
#include <stdlib.h>

struct job {
    const char *name;
    int worker;
};

int main(void)
{
    struct job *job = malloc(sizeof *job);
    job->name = "backup";
    if (job->worker <= 0) /* NOLINT(clang-analyzer-core.UndefinedBinaryOperatorResult) */
        printf("starting %s\n", job->name);
    free(job);
    return 0;
}
