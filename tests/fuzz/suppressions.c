/* Fuzzes the parser of suppression files, and the matching of what it accepts. */
#include "inspect/suppressions.h"

#include <stdlib.h>
#include <string.h>

struct trial {
    struct dh_arena arena;
    const uint8_t *data;
    size_t size;
    bool was_accepted;
};

static void match(const struct dh_suppressions *suppressions)
{
    struct dh_module_view module = {.path = "/bin/app"};
    struct dh_frame frames[] = {{{&module, 1}, "make()", "_Z4makev", "app.c", "/src", 3}, {{NULL, 2}}};
    struct dh_stack_trace trace = {.frames = {frames, 2, 2}, .truncated = true};
    dh_suppresses_leak(suppressions, DH_LOST, DH_MALLOC, &trace);
    dh_suppresses_error(suppressions,
                        &(struct dh_error){DH_DOUBLE_FREE, .found_by = "free()", .stack = &trace});
}

static void parse(void *argument)
{
    struct trial *trial = argument;
    struct dh_suppressions first = {0};
    struct dh_suppressions second = {0};
    dh_suppressions_parse(&trial->arena, &first, "file", trial->data, trial->size);
    match(&first);
    /* The commands read the text that the runtime has published, and must get the same rules. */
    trial->was_accepted = true;
    dh_suppressions_parse(&trial->arena, &second, "file", (const uint8_t *)first.text.items,
                          first.text.count);
    if (second.rules.count != first.rules.count)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct trial trial = {.data = data, .size = size};
    if (!dh_try(&trial.arena, parse, &trial) &&
        (trial.was_accepted || strncmp(trial.arena.error, "file:", 5) != 0))
        abort();
    dh_arena_clear(&trial.arena);
    return 0;
}
