#include "run_summary.h"

static void add_record(struct dh_run_summary *summary, const struct dh_run_record *record)
{
    switch (record->kind) {
    case DH_RUN_ERROR:
        DH_PUSH(&dh_cli_arena, &summary->errors) = record->error;
        break;
    case DH_RUN_LEAK:
        DH_PUSH(&dh_cli_arena, &summary->leaks) = record->leak;
        if (record->leak.first_direct)
            DH_PUSH(&dh_cli_arena, &summary->direct_leaks) = record->leak;
        break;
    case DH_RUN_STACK:
        DH_PUSH(&dh_cli_arena, &summary->stacks) = *record;
        break;
    case DH_RUN_TRACKED:
        DH_PUSH(&dh_cli_arena, &summary->tracked) = record->tracked;
        break;
    case DH_RUN_ALLOC_FAILED:
        summary->failed_number = record->number;
        break;
    case DH_RUN_ALT_FILL:
        summary->alt_fill_size = record->size;
        break;
    case DH_RUN_WATCH_FAILED:
        summary->watch_failed = true;
        break;
    case DH_RUN_END:
        summary->is_complete = true;
        summary->end = record->end;
        break;
    default:
        break;
    }
}

struct dh_run_summary dh_run_summary_read(const struct dh_run *run)
{
    struct dh_run_summary summary = {0};
    dh_run_records records = dh_run_records_read(&dh_cli_arena, run->summary, PTRDIFF_MAX);
    DH_EACH(record, &records)
        add_record(&summary, record);
    return summary;
}
