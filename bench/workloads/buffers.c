/* Allocates, fills and frees one large buffer after another. The argument is its size. */
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv)
{
    size_t size = argc > 1 ? strtoul(argv[1], NULL, 10) : 65536;
    for (size_t done = 0; done < 2000000000; done += size) {
        char *volatile buffer = malloc(size);
        memset(buffer, 1, size);
        free(buffer);
    }
    return 0;
}
