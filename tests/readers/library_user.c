/* Built twice: with -DLIBRARY as a library that keeps a block, and as a program that uses it. */
#include <stdio.h>
#include <stdlib.h>

void *open_log(void);

#ifdef LIBRARY
static void *text;

static void close_log(void *unused)
{
    (void)unused;
    free(text);
}

int __cxa_atexit(void (*handler)(void *), void *argument, void *module);
extern void *__dso_handle;

/* As C++ does for a static object. */
__attribute__((constructor)) static void register_destructor(void)
{
    __cxa_atexit(close_log, NULL, &__dso_handle);
}

void *open_log(void)
{
    return text = malloc(64); /* @open_log */
}
#else
int main(void)
{
    free(open_log()); /* @use_log */
    puts("ready");
    fflush(stdout);
    getchar();
}
#endif
