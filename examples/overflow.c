/* Forgets the room for a string's terminator. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *copy_name(const char *name)
{
    char *copy = memcpy(malloc(strlen(name)), name, strlen(name));
    copy[strlen(name)] = '\0';
    return copy;
}

int main(int argc, char **argv)
{
    char *name = copy_name(argc > 1 ? argv[1] : "0123456789");
    puts(name);
    free(name);
    return 0;
}
