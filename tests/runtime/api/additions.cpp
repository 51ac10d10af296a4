// What <dbgheap.h> adds.
#include "cases.h"

#include <dbgheap.h>
#include <thread>

__attribute__((noinline)) static void lose(size_t size)
{
    void *block = malloc(size);
    OPAQUE(block);
}

__attribute__((noinline)) static void lose_ignored_pair()
{
    long before = dbgheap_allocation_number();
    void **holder = static_cast<void **>(malloc(16));
    *holder = malloc(31);
    CHECK(dbgheap_allocation_number() == before + 2);
    CHECK(dbgheap_ignore_block(holder + 1) && !dbgheap_ignore_block(&before));
}

CASE(ignore_and_check)
{
    lose_ignored_pair();
    {
        dbgheap::ignore_scope outer;
        {
            dbgheap::ignore_scope inner;
        }
        lose(32);
        scrub();
        CHECK(dbgheap_check_leaks() == 0);
        std::thread([] { lose(33); }).join();
    }
    CHECK(dbgheap_check_leaks() == 1);
}

CASE(compile_away)
{
    dbgheap::ignore_scope scope;
    CHECK(!dbgheap_ignore_block(&scope) && !dbgheap_check_leaks() && !dbgheap_allocation_number());
}
