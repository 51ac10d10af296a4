/* Fuzzes the reader of saved JSON, the comparison with a baseline, and each format of the result. */
#include "base/output_file.h"
#include "findings/baseline.h"
#include "findings/formats.h"
#include "findings/sarif.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct trial {
    struct dh_arena arena;
    const uint8_t *data;
    size_t size;
    bool was_accepted;
};

static void merge(void *argument)
{
    struct trial *trial = argument;
    struct dh_text text = {.arena = &trial->arena};
    struct dh_findings findings = {.arena = &trial->arena};
    struct dh_findings baseline = findings;
    dh_put_bytes(&text, (const char *)trial->data, trial->size);
    remove("input");
    dh_save_output("input", 0, &text, NULL);
    dh_findings_read(&findings, "input");
    trial->was_accepted = true;
    dh_findings_read(&baseline, "run.json");
    dh_compare_with_baseline(&findings, &baseline);
    dh_findings_as_text(&text, &findings, 0);
    dh_findings_as_json(&text, &findings);
    dh_findings_as_html(&text, &findings);
    dh_findings_as_sarif(&text, &findings, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct trial trial = {.data = data, .size = size};
    if (!dh_try(&trial.arena, merge, &trial) &&
        (trial.was_accepted || strncmp(trial.arena.error, "input:", strlen("input:")) != 0))
        abort();
    dh_arena_clear(&trial.arena);
    return 0;
}
