#include "base/strings.h"
#include "inspect/suppressions.h"

const char *dh_routine_symbol(unsigned routine)
{
    static const char *const symbols[DH_ROUTINE_COUNT] = {
        "malloc",
        "calloc",
        "realloc",
        "memalign",
        "posix_memalign",
        "aligned_alloc",
        "valloc",
        "_aligned_malloc",
        "_Znwm",
        "_Znam",
        "_ZnwmRKSt9nothrow_t",
        "_ZnamRKSt9nothrow_t",
        "_ZnwmSt11align_val_t",
        "_ZnamSt11align_val_t",
        "_ZnwmSt11align_val_tRKSt9nothrow_t",
        "_ZnamSt11align_val_tRKSt9nothrow_t",
    };
    return symbols[routine % DH_ROUTINE_COUNT];
}

static bool matches(const char *pattern, const char *text)
{
    const char *after_star = NULL;
    const char *retry = NULL;
    while (text && *text) {
        if (*pattern == '*') {
            after_star = ++pattern;
            retry = text;
        } else if (*pattern == '?' || *pattern == *text) {
            pattern++;
            text++;
        } else if (after_star) {
            pattern = after_star;
            text = ++retry;
        } else {
            return false;
        }
    }
    return text && !pattern[strspn(pattern, "*")];
}

static bool matches_function(const char *pattern, const struct dh_frame *frame)
{
    return matches(pattern, frame->symbol ? frame->symbol : "???") || matches(pattern, frame->function);
}

static const char *module_path(const struct dh_frame *frame)
{
    return frame->location.module ? frame->location.module->path : NULL;
}

static bool matches_source_path(const char *pattern, const struct dh_frame *frame)
{
    char path[1024];
    if (!frame->file || matches(pattern, frame->file))
        return frame->file != NULL;
    if (!frame->directory || strlen(frame->directory) + strlen(frame->file) + 2 > sizeof path)
        return false;
    stpcpy(stpcpy(stpcpy(path, frame->directory), "/"), frame->file);
    return matches(pattern, path);
}

static bool matches_sanitizer_rule(const struct dh_rule *rule, const struct dh_trace *trace)
{
    const char *pattern = rule->patterns.items[0].text;
    DH_EACH(frame, &trace->frames)
        if (matches(pattern, frame->function) || matches_source_path(pattern, frame) ||
            matches(pattern, module_path(frame)))
            return true;
    return false;
}

static bool matches_frame(const struct dh_pattern *pattern, const struct dh_frame *frame)
{
    if (pattern->kind == DH_PATTERN_FUNCTION)
        return matches_function(pattern->text, frame);
    if (pattern->kind == DH_PATTERN_OBJECT)
        return matches(pattern->text, module_path(frame) ? module_path(frame) : "???");
    return frame->file && matches(pattern->text, dh_base_name(frame->file)) &&
           (!pattern->line || pattern->line == frame->line);
}

/* Valgrind's stacks begin with its own replacement of the allocation function, which ours leave out. */
static bool matches_entry_point(const struct dh_pattern *pattern, const char *const *symbols)
{
    if (pattern->kind != DH_PATTERN_FUNCTION)
        return strstr(pattern->text, "vgpreload") || strstr(pattern->text, "vg_replace") ||
               matches(pattern->text, "libdbgheap.so");
    for (; *symbols; symbols++)
        if (matches(pattern->text, *symbols))
            return true;
    return false;
}

/* Whether patterns that go on past our last frame are taken on trust. Only a rule that has matched every
 * frame so far gets that: after "..." it would match any deep stack. */
static bool may_outrun(const struct dh_pattern *pattern, const struct dh_trace *trace, bool skipped_frames)
{
    if (strstr(pattern->text, "below main") || strstr(pattern->text, "__libc_start") ||
        strcmp(pattern->text, "_start") == 0)
        return !trace->truncated;
    return trace->truncated && trace->frames.count && !skipped_frames;
}

/* The same search as matches(), over frames: a rule matches the top of a stack, and "..." is its star. */
static bool matches_valgrind_rule(const struct dh_rule *rule, const char *const *entry_symbols,
                                  const struct dh_trace *trace)
{
    size_t after_star = 0;
    size_t retry = 0;
    for (size_t at = 0, depth = 0; at < rule->patterns.count;) {
        const struct dh_pattern *pattern = &rule->patterns.items[at];
        if (pattern->kind == DH_PATTERN_ANY_FRAMES) {
            after_star = ++at;
            retry = depth;
        } else if (depth > trace->frames.count) {
            return may_outrun(pattern, trace, after_star != 0);
        } else if (depth ? matches_frame(pattern, &trace->frames.items[depth - 1])
                         : matches_entry_point(pattern, entry_symbols)) {
            at++;
            depth++;
        } else if (after_star) {
            at = after_star;
            depth = ++retry;
        } else {
            return false;
        }
    }
    return true;
}

bool dh_suppresses_leak(const struct dh_suppressions *suppressions, enum dh_leak_kind kind, unsigned routine,
                        const struct dh_trace *allocated)
{
    /* Valgrind builds some functions on others, and names the inner one. */
    bool is_aligned = routine >= DH_MEMALIGN && routine <= DH_VALLOC;
    const char *symbols[] = {dh_routine_symbol(routine),
                             is_aligned              ? "memalign"
                             : routine == DH_REALLOC ? "malloc"
                                                     : NULL,
                             NULL};
    DH_EACH(rule, &suppressions->rules) {
        if (rule->kind == DH_RULE_SANITIZER && matches_sanitizer_rule(rule, allocated))
            return true;
        if (rule->kind == DH_RULE_LEAK && rule->leak_kinds >> kind & 1 &&
            matches_valgrind_rule(rule, symbols, allocated))
            return true;
    }
    return false;
}

static const char *const *freeing_symbols(const char *found)
{
    static const char *const by_free[] = {"free", NULL};
    static const char *const by_realloc[] = {"realloc", NULL};
    static const char *const by_delete[] = {"_ZdlPv", "_ZdlPvm", "_ZdlPvSt11align_val_t",
                                            "_ZdlPvmSt11align_val_t", NULL};
    static const char *const by_array[] = {"_ZdaPv", "_ZdaPvm", "_ZdaPvSt11align_val_t",
                                           "_ZdaPvmSt11align_val_t", NULL};
    if (strstr(found, "delete"))
        return strstr(found, "[]") ? by_array : by_delete;
    return strstr(found, "realloc") ? by_realloc : by_free;
}

bool dh_suppresses_error(const struct dh_suppressions *suppressions, const struct dh_error *error)
{
    if (error->kind != DH_DOUBLE_FREE && error->kind != DH_INVALID_FREE && error->kind != DH_MISMATCHED_FREE)
        return false;
    DH_EACH(rule, &suppressions->rules)
        if (rule->kind == DH_RULE_FREE &&
            matches_valgrind_rule(rule, freeing_symbols(error->found), error->stack))
            return true;
    return false;
}
