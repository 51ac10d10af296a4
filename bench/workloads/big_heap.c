/* Builds one list of N small blocks. Then prints how many milliseconds _CrtCheckMemory takes, or with a
 * second argument waits to be inspected. */
#include <crtdbg.h>
#include <time.h>
#include <unistd.h>

struct node {
    struct node *next;
    long values[3];
};

static struct node *head;

static double milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
    for (long left = argc > 1 ? strtol(argv[1], NULL, 10) : 0; left > 0; left--) {
        struct node *node = malloc(sizeof *node);
        node->next = head;
        head = node;
    }
    double start = milliseconds();
    int intact = _CrtCheckMemory();
    printf("%.3f\n", milliseconds() - start);
    fflush(stdout);
    if (argc > 2)
        pause();
    return !intact;
}
