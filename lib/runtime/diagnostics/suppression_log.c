#include "runtime/diagnostics/suppression_log.h"

#include "output/suppression_text.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/process.h"

static struct dh_map written;

static void suggest(struct dh_text *log, const char *entry)
{
    void **is_written = entry ? dh_map_at(&dh_permanent_arena, &written, dh_suppression_key(entry)) : NULL;
    if (!is_written || *is_written)
        return;
    *is_written = &written;
    bool has_own_log = dh_settings.log_file && dh_path_has_pid(dh_settings.log_file);
    if (has_own_log ||
        !dh_child_send(log->arena, (struct dh_run_record){DH_RUN_CHILD_SUPPRESSION, .text = entry}))
        dh_put(log, entry);
}

void dh_suggest_for_error(struct dh_text *log, const struct dh_error *error)
{
    if (dh_settings.gen_suppressions)
        suggest(log, dh_suppression_for_error(log->arena, error));
}

void dh_suggest_for_report(struct dh_text *log, const struct dh_report *report)
{
    if (!dh_settings.gen_suppressions)
        return;
    DH_EACH(leak, &report->leaks)
        suggest(log, dh_suppression_for_leak(log->arena, leak));
    DH_EACH(entry, &report->children.suppressions)
        suggest(log, *entry);
}

void dh_list_suppression_uses(struct dh_arena *arena, struct dh_report *report)
{
    DH_EACH(rule, &dh_self_suppressions.rules) {
        uint64_t key = dh_hash_string(dh_hash_word(1, rule->use.line), rule->use.file) >> 1;
        rule->use.is_used |= dh_map_get(&report->children.used_rules, key) != NULL;
        if (rule->use.is_used)
            dh_child_send(arena, (struct dh_run_record){DH_RUN_CHILD_USED_RULE, .number = key});
        /* Without a scan, nothing is known of the entries for leaks. */
        if (rule->use.is_used || report->has_leaks ||
            (rule->kind != DH_RULE_LEAK && rule->kind != DH_RULE_SANITIZER))
            DH_PUSH(arena, &report->suppressions) = rule->use;
    }
}
