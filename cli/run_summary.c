#include "run_summary.h"

#include <stdlib.h>

static void read_line(struct dh_run_summary *findings, char *line)
{
    struct dh_arena *arena = &dh_cli_arena;
    if (*line == ' ' && findings->sites.count) {
        dh_printf(&findings->sites.items[findings->sites.count - 1].stack, "%s\n", line);
        return;
    }
    const char *kind = strsep(&line, " ");
    uint64_t fields[5] = {0};
    for (size_t i = 0; line && i < DH_COUNT(fields); i++)
        fields[i] = strtoull(line, &line, 10);
    if (strcmp(kind, "error") == 0 && fields[0] <= DH_UNINITIALISED_READ)
        DH_PUSH(arena, &findings->errors) = (struct dh_found_error){(enum dh_error_kind)fields[0], fields[1],
                                                                    fields[2], fields[3], fields[4]};
    else if (strcmp(kind, "leak") == 0)
        DH_PUSH(arena, &findings->leaks) = (struct dh_pair){fields[1], fields[0]};
    else if (strcmp(kind, "site") == 0)
        DH_PUSH(arena, &findings->sites) = (struct dh_found_site){fields[0], fields[1], {.arena = arena}};
    else if (strcmp(kind, "failed") == 0)
        findings->failed_number = fields[0];
    else if (strcmp(kind, "refilled") == 0)
        findings->refilled_size = fields[0];
    if (strcmp(kind, "leak") == 0 && fields[2])
        DH_PUSH(arena, &findings->roots) = (struct dh_pair){fields[1], fields[2]};
    if (strcmp(kind, "followed") == 0 && fields[1])
        DH_PUSH(arena, &findings->uncaught) = (struct dh_pair){fields[0], fields[2]};
    findings->followed_count += strcmp(kind, "followed") == 0;
    if (strcmp(kind, "end") != 0)
        return;
    findings->is_complete = true;
    findings->next_number = fields[0];
    findings->total_bytes = fields[1];
    findings->has_threads = fields[2];
}

struct dh_run_summary dh_run_summary_read(const struct dh_run *run)
{
    struct dh_run_summary findings = {0};
    char *text = dh_run_read(run->findings);
    for (char *line; (line = strsep(&text, "\n"));)
        read_line(&findings, line);
    return findings;
}
