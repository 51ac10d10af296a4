/* Forgets the room for a string's terminator. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *copy_name(const char *name)
{
    char *copy = malloc(strlen(name));
    for (size_t i = 0; i <= strlen(name); i++)
        copy[i] = name[i];
    return copy;
}

int main(int argc, char **argv)
{
    char *name = copy_name(argc > 1 ? argv[1] : "0123456789");
    puts(name);
    free(name);
    return 0;
}
