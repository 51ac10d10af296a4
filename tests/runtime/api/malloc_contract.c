/* What glibc's allocator promises. */
#include "blocks.h"

#include <errno.h>
#include <malloc.h>
#include <stdint.h>

CASE(keep_the_contract)
{
    volatile size_t huge = SIZE_MAX - 8;
    void *block = NULL;
    errno = 1234;
    for (size_t size = 0; size < 5000000; size += size / 3 + 1) {
        unsigned char *bytes = malloc(size);
        CHECK((uintptr_t)bytes % 16 == 0 && malloc_usable_size(bytes) >= size &&
              (!size || (bytes[0] == 0xCD && bytes[size - 1] == 0xCD)));
        memset(bytes, 7, malloc_usable_size(bytes));
        bytes = realloc(bytes, size + 40);
        CHECK((!size || bytes[size - 1] == 7) && bytes[size] == 0xCD && bytes[size + 39] == 0xCD);
        free(realloc(bytes, size / 2 + 1));
        bytes = calloc(size, 1);
        CHECK(!size || (!bytes[0] && memcmp(bytes, bytes + 1, size - 1) == 0));
        free(bytes);
    }
    for (size_t alignment = 8; alignment <= 1 << 23; alignment *= 2) {
        CHECK(posix_memalign(&block, alignment, 100) == 0);
        void *blocks[] = {block, memalign(alignment, 1), aligned_alloc(alignment, alignment)};
        for (int i = 0; i < 3; i++) {
            CHECK(blocks[i] && (uintptr_t)blocks[i] % alignment == 0);
            free(realloc(blocks[i], 50));
        }
    }
    free(valloc(1));
    CHECK(malloc_usable_size(block = pvalloc(1)) == 4096 && !realloc(block, 0) && errno == 1234);
    CHECK(!malloc(huge) && errno == ENOMEM && !calloc(huge, 2) && !reallocarray(NULL, huge, 2) &&
          !pvalloc(huge));
    CHECK(posix_memalign(&block, 24, 1) == EINVAL && posix_memalign(&block, 16, huge) == ENOMEM);
    CHECK(posix_memalign(&block, 4, 1) == EINVAL && posix_memalign(&block, 0, 1) == EINVAL);
    size_t before = mallinfo2().uordblks;
    CHECK((block = malloc(1000)) && !realloc(block, huge) && mallinfo2().uordblks == before + 1000);
    free(block);
    CHECK(mallopt(M_TRIM_THRESHOLD, 1) == 1 && malloc_trim(0) >= 0);
}
