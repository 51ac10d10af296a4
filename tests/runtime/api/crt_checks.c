/* Checks, checkpoints and dumps, with Microsoft's literal text. */
#include "crt.h"

#include <dbgheap.h>

#define BEFORE \
    "HEAP CORRUPTION DETECTED: before %s block (#%d) at " AT \
    ".\nCRT detected that the application wrote to memory before start of heap buffer.\n"
#define AFTER \
    "HEAP CORRUPTION DETECTED: after %s block (#%d) at " AT \
    ".\nCRT detected that the application wrote to memory after end of heap buffer.\n"
#define ON_TOP \
    "HEAP CORRUPTION DETECTED: on top of Free block at " AT \
    ".\nCRT detected that the application wrote to a heap buffer that was freed.\n"
#define LOCATED "%s located at " AT " is %d bytes long.\n"
#define PLACE "\nMemory allocated at demo.c(12).\n"
#define DUMP(blocks) "W:Dumping objects ->\n|" blocks "W:Object dump complete.\n|"

CASE(free_reports_both_guards_and_frees)
{
    listen_to_reports();
    char *block = _malloc_dbg(8, _NORMAL_BLOCK, HERE);
    block[-1] = block[8] = 0;
    free(block);
    HEARD("E:" BEFORE PLACE "|E:" AFTER PLACE "|", "Normal", 1, block, "Normal", 1, block);
    CHECK(!_pFirstBlock && _CrtCheckMemory());
}

CASE(resizing_checks_the_guards_first)
{
    listen_to_reports();
    for (int expands = 0; expands < 2; expands++) {
        char *block = malloc(8);
        block[8] = 0;
        CHECK(expands ? _expand(block, 9) : realloc(block, 9));
        HEARD("E:" AFTER "|", "Normal", 1 + 2 * expands, block);
    }
}

CASE(check_reports_all_newest_first_and_repeats)
{
    listen_to_reports();
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | _CRTDBG_DELAY_FREE_MEM_DF);
    char *freed = malloc(10), *client = _malloc_dbg(8, _CLIENT_BLOCK, HERE),
         *crt = _malloc_dbg(300, _CRT_BLOCK, NULL, 0);
    free(freed);
    freed[9] = client[-1] = client[8] = crt[300] = 0;
    for (int round = 0; round < 2; round++) {
        CHECK(!_CrtCheckMemory() && _heapchk() == _HEAPOK);
        HEARD("W:" AFTER "|W:" LOCATED "|W:" BEFORE PLACE "|W:" AFTER PLACE "|W:" LOCATED PLACE "|W:" ON_TOP
              "|W:" LOCATED "|",
              "CRT", 3, crt, "CRT", crt, 300, "Client", 2, client, "Client", 2, client, "Client", client, 8,
              freed, "Free", freed, 10);
    }
    _CrtSetDbgFlag(0);
    CHECK(_CrtCheckMemory());
    HEARD_NOTHING();
}

CASE(check_names_a_cycle_and_a_bad_header)
{
    listen_to_reports();
    _CrtMemBlockHeader *oldest = pHdr(malloc(1)), *newest = pHdr(malloc(1));
    oldest->pBlockHeaderNext = newest;
    CHECK(!_CrtCheckMemory() && _heapchk() == _HEAPBADNODE);
    HEARD_START("W:Cycle in block list detected while processing block located at " AT ".\n|", oldest);
    oldest->pBlockHeaderNext = NULL;
    oldest->nBlockUse = 9;
    CHECK(!_CrtCheckMemory());
    HEARD_START("W:Bad memory block found at " AT ".\n|", oldest);
}

static int calls_until_check(void)
{
    static char *block;
    int calls = 0;
    for (; !heard[0] && calls < 2000; calls++) {
        if (!block || calls % 4 == 0)
            block = malloc(1);
        else if (calls % 4 == 1)
            block = realloc(block, 2);
        else if (calls % 4 == 2)
            _msize(block);
        else
            free(NULL);
    }
    return calls;
}

CASE(period_counts_heap_calls)
{
    static const int flags[] = {_CRTDBG_CHECK_ALWAYS_DF, _CRTDBG_CHECK_EVERY_16_DF,
                                _CRTDBG_CHECK_EVERY_128_DF, _CRTDBG_CHECK_EVERY_1024_DF, 5 << 16};
    static const int periods[] = {1, 16, 128, 1024, 5};
    listen_to_reports();
    char *block = malloc(1);
    block[1] = 0;
    for (int i = 0; i < 5; i++) {
        _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | flags[i]);
        CHECK(calls_until_check() == periods[i]);
        HEARD("W:" AFTER "|W:" LOCATED "|A:Assertion failed: _CrtCheckMemory()\n|", "Normal", 1, block,
              "Normal", block, 1);
    }
    _crtDbgFlag = _CRTDBG_ALLOC_MEM_DF | 7 << 16;
    CHECK(calls_until_check() == 7);
    heard[0] = '\0';
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | _CRTDBG_CHECK_DEFAULT_DF);
    CHECK(calls_until_check() == 2000);
}

CASE(difference_and_statistics)
{
    listen_to_reports();
    char *gone = _malloc_dbg(40, _CLIENT_BLOCK, HERE);
    _CrtMemState start = checkpoint(), difference;
    free(malloc(100));
    CHECK(_malloc_dbg(2, _CRT_BLOCK, HERE) && start.pBlockHeader == pHdr(gone));
    _CrtMemState now = checkpoint();
    CHECK(!_CrtMemDifference(&difference, &start, &now) && !difference.pBlockHeader);
    _crtDbgFlag |= _CRTDBG_CHECK_CRT_DF;
    CHECK(_CrtMemDifference(&difference, &start, &now));
    _crtDbgFlag = _CRTDBG_ALLOC_MEM_DF;
    _free_dbg(gone, _CLIENT_BLOCK);
    now = checkpoint();
    CHECK(_CrtMemDifference(&difference, &start, &now));
    _CrtMemDumpStatistics(&difference);
    HEARD("W:0 bytes in 0 Free Blocks.\n|W:0 bytes in 0 Normal Blocks.\n|W:2 bytes in 1 CRT Blocks.\n|W:0 "
          "bytes in 0 Ignore Blocks.\n|"
          "W:-40 bytes in -1 Client Blocks.\n|W:Largest number used: 100 bytes.\n|W:Total allocations: -38 "
          "bytes.\n|");
    REFUSED((_CrtMemCheckpoint(NULL), 1));
    REFUSED((_CrtMemDumpStatistics(NULL), 1));
    REFUSED(!_CrtMemDifference(NULL, &start, &now));
    REFUSED(!_CrtMemDifference(&difference, NULL, &now));
    REFUSED(!_CrtMemDifference(&difference, &start, NULL));
}

CASE(growth_of_a_block_is_a_difference)
{
    char *block = malloc(10);
    _CrtMemState start = checkpoint(), difference;
    CHECK(realloc(block, 25));
    _CrtMemState now = checkpoint();
    CHECK(_CrtMemDifference(&difference, &start, &now));
    CHECK(difference.lCounts[_NORMAL_BLOCK] == 0 && difference.lSizes[_NORMAL_BLOCK] == 15);
}

CASE(leak_dump_comes_in_pieces)
{
    listen_to_reports();
    char *crt = memset(_malloc_dbg(20, _CRT_BLOCK, NULL, 0), 'a', 20);
    CHECK(!_CrtDumpMemoryLeaks());
    HEARD_NOTHING();
    char *text = strdup("hello"), *client = _malloc_dbg(3, CLIENT(0x1A), HERE), *empty = malloc(0);
    CHECK(_CrtDumpMemoryLeaks() == 1);
    HEARD("W:Detected memory leaks!\n|" DUMP(
              "W:{4} |W:normal block at " AT ", 0 bytes long.\n|W: Data: <> \n|"
              "W:demo.c(12) : |W:{3} |W:client block at " AT
              ", subtype 1a, 3 bytes long.\n|W: Data: <   > CD CD CD \n|"
              "W:{2} |W:normal block at " AT ", 6 bytes long.\n|W: Data: <hello > 68 65 6C 6C 6F 00 \n|"),
          empty, client, text);
    free(text), free(empty), _free_dbg(client, _UNKNOWN_BLOCK);
    _CrtSetDbgFlag(_CRTDBG_CHECK_CRT_DF);
    CHECK(_CrtDumpMemoryLeaks() == 1);
    HEARD("W:Detected memory leaks!\n|" DUMP(
              "W:{1} |W:crt block at " AT ", subtype 0, 20 bytes long.\n|"
              "W: Data: <aaaaaaaaaaaaaaaa> 61 61 61 61 61 61 61 61 61 61 61 61 61 61 61 61 \n|"),
          crt);
}

CASE(dump_since_survives_the_loss_of_its_head)
{
    listen_to_reports();
    char *older = malloc(0), *head = malloc(0);
    _CrtMemState state = checkpoint();
    _CrtMemDumpAllObjectsSince(&state);
    HEARD(DUMP(""));
    free(head);
    char *newer = malloc(0);
    _CrtMemDumpAllObjectsSince(&state);
#define EMPTY_BLOCK "W:{%d} |W:normal block at " AT ", 0 bytes long.\n|W: Data: <> \n|"
    HEARD(DUMP(EMPTY_BLOCK), 3, newer);
    _CrtMemDifference(&state, &state, &state);
    for (int i = 0; i < 2; i++) {
        _CrtMemDumpAllObjectsSince(i ? &state : NULL);
        HEARD(DUMP(EMPTY_BLOCK EMPTY_BLOCK), 3, newer, 1, older);
    }
}

static void dump_client(void *data, size_t size)
{
    _RPT2(_CRT_WARN, "client %ld %zu", number_of(data), size);
}

static void visit_and_free(void *data, void *context)
{
    _RPT2(_CRT_WARN, "%s %ld", (char *)context, number_of(data));
    _free_dbg(data, _UNKNOWN_BLOCK);
}

CASE(clients_are_dumped_and_visited)
{
    listen_to_reports();
    char *client = _malloc_dbg(3, CLIENT(1), NULL, 0);
    CHECK(!_CrtSetDumpClient(dump_client) && _CrtGetDumpClient() == dump_client);
    _CrtMemDumpAllObjectsSince(NULL);
    HEARD(DUMP("W:{1} |W:client block at " AT ", subtype 1, 3 bytes long.\n|W:client 1 3|"), client);
    CHECK(malloc(1) && _malloc_dbg(1, _CLIENT_BLOCK, HERE));
    _CrtSetDbgFlag(0);
    _CrtDoForAllClientObjects(visit_and_free, "off");
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF);
    _CrtDoForAllClientObjects(visit_and_free, "on");
    HEARD("W:on 3|W:on 1|");
    REFUSED((_CrtDoForAllClientObjects(NULL, NULL), 1));
}

static void **volatile holder;

static void lose(size_t size)
{
    CHECK(malloc(size));
}

CASE(additions_ignore_and_scan)
{
    CHECK(dbgheap_allocation_number() == 0 && !dbgheap_ignore_block(heard));
    holder = malloc(16);
    holder[0] = malloc(8);
    CHECK(dbgheap_ignore_block(holder + 1) && dbgheap_allocation_number() == 2);
    holder = NULL;
    dbgheap_ignore_begin();
    dbgheap_ignore_begin();
    dbgheap_ignore_end();
    lose(10);
    dbgheap_ignore_end();
    scrub();
    CHECK(dbgheap_check_leaks() == 0);
    lose(11);
    scrub();
    CHECK(dbgheap_check_leaks() == 1);
}

/* Random calls, with the list and the counters compared to a model after each. */
static struct modelled {
    char *data;
    size_t size;
    int type;
    long number;
} model[300];
static size_t model_count, model_peak;

static void compare_with_model(void)
{
    _CrtMemState expected = {0}, actual = checkpoint();
    _CrtMemBlockHeader *header = _pLastBlock, *older = NULL;
    for (struct modelled *block = model; block < model + model_count; block++) {
        CHECK(header == pHdr(block->data) && header->pBlockHeaderNext == older &&
              header->nDataSize == block->size);
        CHECK(header->nBlockUse == block->type && header->lRequest == block->number);
        expected.lCounts[_BLOCK_TYPE(block->type)]++;
        expected.lSizes[_BLOCK_TYPE(block->type)] += block->size;
        older = header, header = header->pBlockHeaderPrev;
    }
    size_t in_use =
        expected.lSizes[_NORMAL_BLOCK] + expected.lSizes[_CRT_BLOCK] + expected.lSizes[_CLIENT_BLOCK];
    model_peak = in_use > model_peak ? in_use : model_peak;
    CHECK(!header && _pFirstBlock == older && actual.lTotalCount == in_use &&
          actual.lHighWaterCount == model_peak);
    CHECK(!memcmp(actual.lCounts, expected.lCounts, sizeof actual.lCounts) &&
          !memcmp(actual.lSizes, expected.lSizes, sizeof actual.lSizes));
}

static struct modelled take_from_model(size_t index)
{
    struct modelled taken = model[index];
    memmove(model + index, model + index + 1, (--model_count - index) * sizeof *model);
    return taken;
}

static void change_a_block(size_t index, size_t size, int choice, long *number)
{
    struct modelled *block = &model[index];
    char *resized = choice == 0   ? realloc(block->data, size + 1)
                    : choice == 1 ? _expand(block->data, size + 1)
                                  : NULL;
    if (resized) {
        int type = take_from_model(index).type;
        model[model_count++] = (struct modelled){
            resized, size + 1, type == _CRT_BLOCK && !choice ? _NORMAL_BLOCK : type, ++*number};
    } else if (choice > 1) {
        _free_dbg(block->data, block->type);
        if (_crtDbgFlag & _CRTDBG_DELAY_FREE_MEM_DF && block->type != _IGNORE_BLOCK)
            block->type = _FREE_BLOCK;
        else
            take_from_model(index);
    }
}

CASE(list_and_counters_follow_a_model)
{
    static const int types[] = {_NORMAL_BLOCK, _CRT_BLOCK, _IGNORE_BLOCK,
                                _CLIENT_BLOCK, CLIENT(9),  _CRT_BLOCK | 1 << 16};
    unsigned seed = 2024;
    long number = 0;
    for (int step = 0; step < 40000; step++) {
        size_t size = rand_r(&seed) % (step % 50 ? 200 : 200000), index = rand_r(&seed) % 300;
        int type = types[rand_r(&seed) % 6];
        _crtDbgFlag = (step % 11 != 0) | (step % 200 == 0) * _CRTDBG_DELAY_FREE_MEM_DF;
        if (index >= model_count) {
            int stored = _crtDbgFlag & 1 || _BLOCK_TYPE(type) == _CRT_BLOCK ? type : _IGNORE_BLOCK;
            model[model_count++] = (struct modelled){_malloc_dbg(size, type, HERE), size, stored, ++number};
        } else if (model[index].type != _FREE_BLOCK) {
            change_a_block(index, size, rand_r(&seed) % 4, &number);
        }
        compare_with_model();
        CHECK(step % 100 || _CrtCheckMemory());
    }
}
