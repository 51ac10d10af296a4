#include "run_summary.h"

#include <stdlib.h>

static void read_line(struct dh_run_summary *summary, char *line)
{
    struct dh_arena *arena = &dh_cli_arena;
    if (*line == ' ' && summary->sites.count) {
        dh_printf(&summary->sites.items[summary->sites.count - 1].stack, "%s\n", line);
        return;
    }
    const char *kind = strsep(&line, " ");
    uint64_t fields[5] = {0};
    for (size_t i = 0; line && i < DH_COUNT(fields); i++)
        fields[i] = strtoull(line, &line, 10);
    if (strcmp(kind, "error") == 0 && fields[0] <= DH_UNINITIALISED_READ)
        DH_PUSH(arena, &summary->errors) = (struct dh_found_error){(enum dh_error_kind)fields[0], fields[1],
                                                                   fields[2], fields[3], fields[4]};
    else if (strcmp(kind, "leak") == 0)
        DH_PUSH(arena, &summary->leaks) = (struct dh_pair){fields[1], fields[0]};
    else if (strcmp(kind, "site") == 0)
        DH_PUSH(arena, &summary->sites) = (struct dh_found_stack){fields[0], fields[1], {.arena = arena}};
    else if (strcmp(kind, "failed") == 0)
        summary->failed_number = fields[0];
    else if (strcmp(kind, "refilled") == 0)
        summary->alt_fill_size = fields[0];
    if (strcmp(kind, "leak") == 0 && fields[2])
        DH_PUSH(arena, &summary->roots) = (struct dh_pair){fields[1], fields[2]};
    if (strcmp(kind, "followed") == 0 && fields[1])
        DH_PUSH(arena, &summary->uncaught) = (struct dh_pair){fields[0], fields[2]};
    summary->tracked_count += strcmp(kind, "followed") == 0;
    if (strcmp(kind, "end") != 0)
        return;
    summary->is_complete = true;
    summary->next_number = fields[0];
    summary->total_bytes = fields[1];
    summary->has_threads = fields[2];
}

struct dh_run_summary dh_run_summary_read(const struct dh_run *run)
{
    struct dh_run_summary summary = {0};
    char *text = dh_run_read(run->summary);
    for (char *line; (line = strsep(&text, "\n"));)
        read_line(&summary, line);
    return summary;
}
