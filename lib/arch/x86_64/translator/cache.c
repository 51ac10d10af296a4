#include "cache.h"

#include "kernel.h"

#include <linux/futex.h>
#include <string.h>
#include <sys/mman.h>

#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)
#define SHADOW_SIZE (UINT64_C(1) << (DH_ADDRESS_BITS - 3))
#define SECOND_LEVEL_SIZE (16 * GIB)
/* The first level lies below the shadow, and is indexed downwards. An address that is not canonical indexes
 * the inaccessible space below that, so its lookup faults. */
#define FIRST_LEVEL_REACH (32 * GIB)
/* Far from where programs ask for memory, and from where the kernel puts it. */
#define SHADOW_HINT (UINT64_C(0x2) << 44)

enum {
    FIRST_LEVEL_COUNT = 1 << (DH_ADDRESS_BITS - 32),
    SECOND_LEVELS_MAX = 256,
    BLOCK_ROOM = 256 << 10, /* more than even a traced block needs, in any area */
    STACKS_KEPT = 16,
};

/* The areas before TABLES are one mapping, within reach of a 32-bit jump. */
enum { HOT, COLD, HOT_MARKS, COLD_MARKS, BLOCKS, STACKS, TABLES, AREA_COUNT };
static const uint64_t sizes[TABLES] = {512 * MIB, 512 * MIB, 1024 * MIB,
                                       512 * MIB, 128 * MIB, (uint64_t)DH_STACK_COUNT *DH_STACK_SIZE};
static struct dh_addr_range areas[AREA_COUNT];

struct dh_cache dh_cache;
_Thread_local struct dh_translator_thread dh_translator_thread;

static struct dh_code_block *blocks;
static uint32_t block_count = 1;
static uint64_t second_level_count = 1; /* the first stays empty */

enum { UNLOCKED, LOCKED, CONTENDED };
static uint32_t lock;

void dh_translator_lock(void)
{
    if (__atomic_compare_exchange_n(&lock, &(uint32_t){UNLOCKED}, LOCKED, false, __ATOMIC_ACQUIRE,
                                    __ATOMIC_RELAXED))
        return;
    while (__atomic_exchange_n(&lock, CONTENDED, __ATOMIC_ACQUIRE) != UNLOCKED)
        DH_KERNEL(futex, (long)&lock, FUTEX_WAIT_PRIVATE, CONTENDED);
}

void dh_translator_unlock(void)
{
    if (__atomic_exchange_n(&lock, UNLOCKED, __ATOMIC_RELEASE) == CONTENDED)
        DH_KERNEL(futex, (long)&lock, FUTEX_WAKE_PRIVATE, 1);
}

bool dh_translator_break_lock(void)
{
    return __atomic_exchange_n(&lock, UNLOCKED, __ATOMIC_RELAXED) != UNLOCKED;
}

static struct dh_addr_range reserve(uint64_t hint, uint64_t size)
{
    long start = DH_KERNEL(mmap, (long)hint, (long)size, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    if (start < 0)
        return (struct dh_addr_range){0, 0};
    DH_KERNEL(madvise, start, (long)size, MADV_DONTDUMP);
    DH_KERNEL(madvise, start, (long)size, MADV_NOHUGEPAGE);
    return (struct dh_addr_range){(uint64_t)start, (uint64_t)start + size};
}

/* Keeps the first `size` bytes of an area. */
static void trim(struct dh_addr_range *area, uint64_t size)
{
    uint64_t end = dh_min(area->end, area->start + dh_round_up(size, DH_PAGE));
    if (end < area->end)
        DH_KERNEL(munmap, (long)end, (long)(area->end - end));
    area->end = end;
}

/* Holds the offset of a second level from the start of the shadow. */
static uint64_t *first_level_entry(uint64_t address)
{
    return (uint64_t *)dh_cache.shadow + ~(address >> 32);
}

static uint32_t *table_entry(uint64_t address)
{
    return (uint32_t *)(dh_cache.shadow + *first_level_entry(address)) + (uint32_t)address;
}

static const char *reserve_all(void)
{
    uint64_t size = 0;
    for (size_t i = 0; i < TABLES; i++)
        size += sizes[i];
    areas[TABLES] =
        reserve(SHADOW_HINT, FIRST_LEVEL_REACH + SHADOW_SIZE + SECOND_LEVELS_MAX * SECOND_LEVEL_SIZE);
    /* The kernel puts it next to the libraries, so their data is within reach of their translations. */
    uint64_t start = areas[TABLES].start ? reserve(0, size).start : 0;
    if (!start)
        return "there is no address space for its tables (see ulimit -v and vm.overcommit_memory)";
    uint64_t end = start + size;
    for (size_t i = 0; i < TABLES; end -= sizes[i++])
        areas[i] = (struct dh_addr_range){end - sizes[i], end};
    if (DH_KERNEL(mprotect, (long)areas[COLD].start, (long)(sizes[HOT] + sizes[COLD]),
                  PROT_READ | PROT_WRITE | PROT_EXEC) < 0)
        return "the system allows no memory that is both writable and executable";
    DH_KERNEL(madvise, (long)areas[HOT].start, (long)sizes[HOT], MADV_HUGEPAGE);
    DH_KERNEL(mprotect, (long)areas[TABLES].start, FIRST_LEVEL_REACH - FIRST_LEVEL_COUNT * sizeof(uint64_t),
              PROT_NONE);
    return NULL;
}

const char *dh_cache_init(void)
{
    const char *problem = reserve_all();
    for (size_t i = 0; problem && i < AREA_COUNT; i++)
        trim(&areas[i], 0);
    if (problem)
        return problem;
    for (size_t i = 0; i < DH_SECTION_COUNT; i++) {
        dh_cache.sections[i] =
            (struct dh_section){(uint8_t *)areas[HOT + i].start, (void *)areas[HOT_MARKS + i].start, 0};
        dh_cache.map.sections[i] =
            (struct dh_code_section){areas[HOT + i].start, 0, areas[HOT_MARKS + i].start, 0};
    }
    dh_cache.map.spill_offset = (char *)&dh_translator_thread - (char *)__builtin_thread_pointer();
    dh_cache.shadow = (uint8_t *)areas[TABLES].start + FIRST_LEVEL_REACH;
    dh_cache.stacks = (char *)areas[STACKS].start;
    blocks = (struct dh_code_block *)areas[BLOCKS].start;
    for (uint64_t i = 0; i < FIRST_LEVEL_COUNT; i++)
        *first_level_entry(i << 32) = SHADOW_SIZE;
    return NULL;
}

static uint64_t bytes_used(size_t area)
{
    if (area <= COLD)
        return (uint64_t)dh_cache.sections[area].next - areas[area].start;
    if (area <= COLD_MARKS)
        return dh_cache.sections[area - HOT_MARKS].mark_count * sizeof(struct dh_code_mark);
    return block_count * sizeof *blocks;
}

bool dh_cache_has_room(void)
{
    for (size_t area = 0; area < STACKS; area++)
        if (bytes_used(area) + BLOCK_ROOM > sizes[area])
            return false;
    return second_level_count < SECOND_LEVELS_MAX;
}

/* Threads that wait in a system call are still in the cache, and need a stack to get out. */
void dh_translator_release(void)
{
    for (size_t area = 0; area < STACKS; area++)
        trim(&areas[area], bytes_used(area));
    size_t stack_count = DH_STACK_COUNT;
    while (stack_count > STACKS_KEPT &&
           !__atomic_exchange_n(&dh_cache.is_stack_busy[stack_count - 1], true, __ATOMIC_ACQUIRE))
        stack_count--;
    trim(&areas[STACKS], stack_count * DH_STACK_SIZE);
    trim(&areas[TABLES], 0);
}

struct dh_addr_range dh_translator_range(size_t index)
{
    return index < AREA_COUNT ? areas[index] : (struct dh_addr_range){0, 0};
}

uint8_t *dh_translator_shadow(void)
{
    return dh_cache.shadow;
}

const struct dh_translation *dh_translator_map(void)
{
    return &dh_cache.map;
}

bool dh_is_in_cache(uint64_t address)
{
    return address >= areas[COLD].start && address < areas[HOT].end;
}

static uint8_t *stub_of(uint32_t exit)
{
    return (uint8_t *)areas[COLD].start + dh_cache.sections[DH_COLD_SECTION].marks[exit].offset;
}

struct dh_exit *dh_exit_at(uint32_t index)
{
    return (struct dh_exit *)(stub_of(index) + DH_EXIT_STUB_SIZE);
}

uint32_t dh_block_count(void)
{
    return block_count;
}

void dh_publish_marks(void)
{
    static uint64_t dumped[DH_SECTION_COUNT];
    for (size_t i = 0; i < DH_SECTION_COUNT; i++) {
        /* A core needs the marks, but not the space that is reserved for more. */
        for (; dumped[i] < bytes_used(HOT_MARKS + i); dumped[i] += MIB)
            DH_KERNEL(madvise, (long)(areas[HOT_MARKS + i].start + dumped[i]), MIB, MADV_DODUMP);
        __atomic_store_n(&dh_cache.map.sections[i].mark_count, dh_cache.sections[i].mark_count,
                         __ATOMIC_RELEASE);
        __atomic_store_n(&dh_cache.map.sections[i].size, bytes_used(HOT + i), __ATOMIC_RELEASE);
    }
}

struct dh_code_block *dh_add_block(uint64_t source, const uint8_t *entry, const uint8_t *indirect_entry)
{
    dh_publish_marks();
    blocks[block_count] = (struct dh_code_block){source, (uint32_t)dh_hot_offset(entry), 0};
    if (indirect_entry && *first_level_entry(source) == SHADOW_SIZE)
        *first_level_entry(source) += second_level_count++ * SECOND_LEVEL_SIZE;
    if (indirect_entry)
        __atomic_store_n(table_entry(source), (uint32_t)dh_hot_offset(indirect_entry), __ATOMIC_RELEASE);
    return &blocks[block_count++];
}

struct dh_code_block *dh_find_code_block(uint64_t source)
{
    uint32_t entry = source >> DH_ADDRESS_BITS ? 0 : *table_entry(source);
    uint32_t index = 0;
    if (entry)
        memcpy(&index, dh_hot_code(entry) - sizeof index, sizeof index);
    return index ? &blocks[index] : NULL;
}

/* The field lies within one cache line, so other threads run either the old jump or the new one. */
static void redirect(uint8_t *end, const uint8_t *destination)
{
    typedef int32_t unaligned __attribute__((aligned(1)));
    *((volatile unaligned *)end - 1) = (int32_t)(destination - end);
}

void dh_link_exit(uint32_t index, struct dh_code_block *block)
{
    struct dh_exit *exit = dh_exit_at(index);
    int32_t distance;
    memcpy(&distance, dh_hot_code(exit->site) - sizeof distance, sizeof distance);
    if (dh_hot_code(exit->site) + distance != stub_of(index))
        return; /* another thread was first */
    exit->next_link = block->first_link;
    block->first_link = index;
    redirect(dh_hot_code(exit->site), dh_hot_code(block->entry));
}

/* Such a stub follows the jump that ends the restoring of registers. */
void dh_bypass_exit(uint32_t index)
{
    redirect(stub_of(index), dh_hot_code(dh_exit_at(index)->site));
}

void dh_discard_block(uint32_t index)
{
    struct dh_code_block *block = &blocks[index];
    if (block->source && dh_find_code_block(block->source) == block)
        __atomic_store_n(table_entry(block->source), 0, __ATOMIC_RELAXED);
    for (uint32_t link = block->first_link; link; link = dh_exit_at(link)->next_link)
        redirect(dh_hot_code(dh_exit_at(link)->site), stub_of(link));
    *block = (struct dh_code_block){0};
}

void dh_discard_blocks(struct dh_addr_range sources, uint32_t first)
{
    for (uint32_t index = first; index < block_count; index++)
        if (blocks[index].source - sources.start < sources.end - sources.start)
            dh_discard_block(index);
}
