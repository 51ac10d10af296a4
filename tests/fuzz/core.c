/* Fuzzes the core reader and the engine. An input is a list of injuries to the real core in $FUZZ_CORE. */
#include "commands/dispatch.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

enum { AREAS_MAX = 256, INJURIES_MAX = 16, RUN_WORDS = 32 };

/* Most of a core is zeroes that nothing reads, so injuries go to the other words of each area. */
static struct area {
    size_t *places;
    size_t count;
} areas[AREAS_MAX];
static size_t area_count;
static char *core;
static size_t core_size;
static char path[32];

struct injury {
    uint8_t area;
    uint8_t manner;
    uint16_t place;
    uint32_t source;
    uint64_t value;
};

static void add_area(size_t start, size_t size)
{
    struct area area = {malloc(size), 0};
    for (size_t at = start; at + 8 <= start + size && at + 8UL * RUN_WORDS <= core_size; at += 8)
        if (memcmp(core + at, &(uint64_t){0}, 8) != 0)
            area.places[area.count++] = at;
    if (area.count && area_count < AREAS_MAX)
        areas[area_count++] = area;
    else
        free(area.places);
}

int LLVMFuzzerInitialize(int *count, char ***words)
{
    (void)count, (void)words;
    const char *name = getenv("FUZZ_CORE");
    int original = open(name ? name : "", O_RDONLY);
    int copy = memfd_create("core", 0);
    ssize_t size = sendfile(copy, original, NULL, INT32_MAX);
    if (size <= 0) {
        fputs("set FUZZ_CORE to a core of a program under dbgheap\n", stderr);
        exit(2);
    }
    core_size = (size_t)size;
    core = mmap(NULL, core_size, PROT_READ | PROT_WRITE, MAP_SHARED, copy, 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d", copy);
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)core;
    const Elf64_Phdr *segments = (const Elf64_Phdr *)(core + header->e_phoff);
    add_area(0, header->e_phoff + header->e_phnum * sizeof *segments);
    for (size_t i = 0; i < header->e_phnum; i++)
        if (segments[i].p_type == PT_NOTE || (segments[i].p_flags & PF_W))
            add_area(segments[i].p_offset, segments[i].p_filesz);
    return 0;
}

static char *place_of(size_t area_index, size_t place)
{
    const struct area *area = &areas[area_index % area_count];
    return core + area->places[place % area->count];
}

static void injure(char *place, struct injury injury)
{
    uint64_t word;
    memcpy(&word, place, sizeof word);
    switch (injury.manner % 5) {
    case 0:
        word = injury.value;
        break;
    case 1:
        word ^= UINT64_C(1) << injury.value % 64;
        break;
    case 2:
        word += (uint64_t)(int16_t)injury.value;
        break;
    case 3:
        memcpy(&word, place_of(injury.area, injury.source), sizeof word);
        break;
    default:
        memset(place, (int)(injury.value & 0xFF), 8 * (1 + (size_t)injury.source % RUN_WORDS));
        return;
    }
    memcpy(place, &word, sizeof word);
}

/* Whatever the core holds, no control character may reach a terminal. */
static void check_output(int stream, const char *data, size_t length)
{
    (void)stream;
    for (size_t i = 0; i < length; i++)
        if ((unsigned char)data[i] < ' ' && data[i] != '\n')
            abort();
}

static void run_command(uint8_t choice, uint8_t number)
{
    static const char *const commands[] = {"leaks",  "check", "blocks", "top",
                                           "owners", "block", "why",    "refs"};
    char block[4];
    snprintf(block, sizeof block, "%d", number % 16);
    const char *words[] = {commands[choice % 8], "--core", path, choice & 8 ? "--json" : "--sysroot=/",
                           block};
    dh_command_run(&(struct dh_frontend){.write = check_output}, choice % 8 < 5 ? 4 : 5, words);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct injury injuries[INJURIES_MAX];
    char saved[INJURIES_MAX][8 * RUN_WORDS];
    if (size < 2 + sizeof *injuries || size > 2 + sizeof injuries)
        return 0;
    size_t count = (size - 2) / sizeof *injuries;
    memcpy(injuries, data + 2, size - 2);
    for (size_t i = 0; i < count; i++) {
        memcpy(saved[i], place_of(injuries[i].area, injuries[i].place), sizeof *saved);
        injure(place_of(injuries[i].area, injuries[i].place), injuries[i]);
    }
    run_command(data[0], data[1]);
    while (count--)
        memcpy(place_of(injuries[count].area, injuries[count].place), saved[count], sizeof *saved);
    return 0;
}
