#include "base/strings.h"
#include "inspect/frames.h"
#include "inspect/suppressions.h"

const char *dh_alloc_kind_symbol(unsigned alloc_kind)
{
    static const char *const symbols[DH_ALLOC_KIND_COUNT] = {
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
    return symbols[alloc_kind % DH_ALLOC_KIND_COUNT];
}

struct name {
    const char *start;
    size_t length;
};

/* Strips the decorations of glibc's internal names, as in __GI___strdup, realpath@@GLIBC_2.3, __strlen_avx2
 * and clone3. */
static struct name normalize_symbol(const char *name)
{
    static const char *const prefixes[] = {"GI_", "libc_", "IO_new_", "IO_", "new_", NULL};
    static const char *const variants[] = {"_sse",  "_ssse", "_avx",      "_evex",
                                           "_erms", "_chk",  "_internal", NULL};
    while (dh_has_any_prefix(name += strspn(name, "_"), prefixes))
        name = strchr(name, '_');
    size_t length = 0;
    while (name[length] && !strchr("@.", name[length]) && !dh_has_any_prefix(name + length, variants))
        length++;
    while (length && strchr("0123456789_", name[length - 1]))
        length--;
    return dh_starts_with(name, "memmove") ? (struct name){"memcpy", strlen("memcpy")}
                                           : (struct name){name, length};
}

static bool is_same_in_libc(const char *pattern, const char *symbol)
{
    struct name one = normalize_symbol(pattern);
    struct name other = normalize_symbol(symbol);
    return one.length && one.length == other.length && memcmp(one.start, other.start, one.length) == 0;
}

/* Valgrind names an inlined function by its plain DWARF name, and a compiler's clone by its symbol, with a
 * suffix such as ".isra.0". */
static bool matches_function(const char *pattern, const struct dh_frame *frame)
{
    if (dh_matches_wildcard(pattern, frame->symbol ? frame->symbol : "???") ||
        dh_matches_wildcard(pattern, frame->function))
        return true;
    size_t length = strcspn(pattern, ".@");
    if (frame->symbol && strncmp(pattern, frame->symbol, length) == 0 && !frame->symbol[length])
        return true;
    return dh_matches_wildcard(pattern, frame->inlined_name) ||
           (frame->inlined_name && strcmp(pattern, "UnknownInlinedFun") == 0) ||
           (frame->symbol && dh_is_library_module(frame->location.module) &&
            is_same_in_libc(pattern, frame->symbol));
}

static const char *module_path(const struct dh_frame *frame)
{
    return frame->location.module ? frame->location.module->path : NULL;
}

static bool matches_source_path(const char *pattern, const struct dh_frame *frame)
{
    char path[1024];
    if (!frame->file || dh_matches_wildcard(pattern, frame->file))
        return frame->file != NULL;
    if (!frame->directory || strlen(frame->directory) + strlen(frame->file) + 2 > sizeof path)
        return false;
    stpcpy(stpcpy(stpcpy(path, frame->directory), "/"), frame->file);
    return dh_matches_wildcard(pattern, path);
}

static bool matches_sanitizer_rule(const struct dh_rule *rule, const struct dh_stack_trace *trace)
{
    const char *pattern = rule->patterns.items[0].text;
    DH_EACH(frame, &trace->frames)
        if (dh_matches_wildcard(pattern, frame->function) || matches_source_path(pattern, frame) ||
            dh_matches_wildcard(pattern, module_path(frame)))
            return true;
    return false;
}

static bool matches_frame(const struct dh_pattern *pattern, const struct dh_frame *frame)
{
    if (pattern->kind == DH_PATTERN_FUNCTION)
        return matches_function(pattern->text, frame);
    if (pattern->kind == DH_PATTERN_OBJECT)
        return dh_matches_wildcard(pattern->text, module_path(frame) ? module_path(frame) : "???") ||
               dh_matches_wildcard(pattern->text, frame->real_module);
    return frame->file && dh_matches_wildcard(pattern->text, dh_base_name(frame->file)) &&
           (!pattern->line || pattern->line == frame->line);
}

/* Valgrind's stacks begin with its own replacement of the allocation function, which ours leave out. */
static bool matches_entry_point(const struct dh_pattern *pattern, const char *const *symbols)
{
    if (pattern->kind != DH_PATTERN_FUNCTION)
        return strstr(pattern->text, "vgpreload") || strstr(pattern->text, "vg_replace") ||
               dh_matches_wildcard(pattern->text, "libdbgheap.so");
    for (; *symbols; symbols++)
        if (dh_matches_wildcard(pattern->text, *symbols) || is_same_in_libc(pattern->text, *symbols))
            return true;
    return false;
}

/* Whether a rule matches although it has more frames than our stack. It does if the extra frames are the ones
 * below main. It also does if our stack was truncated, but not after "...", since the rule would then match
 * any deep stack. */
static bool may_exceed_stack(const struct dh_pattern *pattern, const struct dh_stack_trace *trace,
                             bool skipped_frames)
{
    if (strstr(pattern->text, "below main") || strstr(pattern->text, "__libc_start") ||
        strcmp(pattern->text, "_start") == 0)
        return !trace->truncated;
    return trace->truncated && trace->frames.count && !skipped_frames;
}

/* Skips a frame on one side only. Valgrind may not show an inlined call. It also implements some allocation
 * functions by calling others, which adds a frame. */
static bool can_skip_frame(const struct dh_pattern *pattern, const char *const *entry_symbols,
                           const struct dh_stack_trace *trace, size_t *at, size_t *depth)
{
    if (*depth == 1 && pattern->kind == DH_PATTERN_FUNCTION && !strpbrk(pattern->text, "*?") &&
        matches_entry_point(pattern, entry_symbols))
        return ++*at;
    return *depth && trace->frames.items[*depth - 1].inlined_name && ++*depth;
}

/* Matches like a glob over frames: a rule matches the top of a stack, and "..." acts as *. Depth 0 is the
 * allocation or library function that was called; the stack of a faulting instruction has none. */
static bool matches_valgrind_rule(const struct dh_rule *rule, size_t first, const char *const *entry_symbols,
                                  const struct dh_stack_trace *trace)
{
    size_t after_star = 0;
    size_t retry = 0;
    for (size_t at = first, depth = !*entry_symbols; at < rule->patterns.count;) {
        const struct dh_pattern *pattern = &rule->patterns.items[at];
        if (pattern->kind == DH_PATTERN_ANY_FRAMES) {
            after_star = ++at;
            retry = depth;
        } else if (depth > trace->frames.count) {
            return may_exceed_stack(pattern, trace, after_star != 0);
        } else if (depth ? matches_frame(pattern, &trace->frames.items[depth - 1])
                         : matches_entry_point(pattern, entry_symbols)) {
            at++;
            depth++;
        } else if (can_skip_frame(pattern, entry_symbols, trace, &at, &depth)) {
            continue;
        } else if (after_star) {
            at = after_star;
            depth = ++retry;
        } else {
            return false;
        }
    }
    return true;
}

bool dh_suppresses_leak(const struct dh_suppressions *suppressions, enum dh_leak_kind kind,
                        unsigned alloc_kind, const struct dh_stack_trace *allocated)
{
    /* Valgrind implements some allocation functions by calling others, and shows the inner one. */
    bool is_aligned = alloc_kind >= DH_MEMALIGN && alloc_kind <= DH_VALLOC;
    const char *symbols[] = {dh_alloc_kind_symbol(alloc_kind),
                             is_aligned                 ? "memalign"
                             : alloc_kind == DH_REALLOC ? "malloc"
                                                        : NULL,
                             alloc_kind == DH_REALLOC ? "reallocarray" : NULL, NULL};
    DH_EACH(rule, &suppressions->rules) {
        if (rule->kind == DH_RULE_SANITIZER && matches_sanitizer_rule(rule, allocated))
            return rule->use.is_used = true;
        if (rule->kind == DH_RULE_LEAK && rule->leak_kinds >> kind & 1 &&
            matches_valgrind_rule(rule, 0, symbols, allocated))
            return rule->use.is_used = true;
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

enum dh_rule_kind dh_rule_kind_for(const struct dh_error *error)
{
    if (error->kind == DH_DOUBLE_FREE || error->kind == DH_INVALID_FREE || error->kind == DH_MISMATCHED_FREE)
        return DH_RULE_FREE;
    if (error->kind == DH_CRASH || error->kind == DH_UNINITIALISED_READ)
        return DH_RULE_OTHER;
    if (error->kind == DH_OVERLAP)
        return DH_RULE_OVERLAP;
    return error->exact ? DH_RULE_ACCESS : error->block.address ? DH_RULE_DAMAGE : DH_RULE_OTHER;
}

const char *dh_entry_symbol_for(const struct dh_error *error)
{
    enum dh_rule_kind kind = dh_rule_kind_for(error);
    return kind == DH_RULE_FREE     ? *freeing_symbols(error->found_by)
           : kind == DH_RULE_DAMAGE ? dh_alloc_kind_symbol(error->block.meta.alloc_kind)
                                    : error->function;
}

/* Matches an error in a checked libc call. Our stack starts at the call, but Valgrind's starts at the access
 * inside libc, so the rule's first frames may be skipped. After a tail call, Valgrind shows a different
 * string function in place of the one that was called. */
static bool matches_checked_call(const struct dh_rule *rule, const struct dh_error *error)
{
    const char *symbols[] = {error->function, NULL};
    for (size_t first = 0; first < rule->patterns.count; first++)
        if ((!first || !strpbrk(rule->patterns.items[first].text, "*?")) &&
            (!first || matches_entry_point(&rule->patterns.items[first], symbols)) &&
            matches_valgrind_rule(rule, first, symbols, error->stack))
            return true;
    static const char *const families[] = {"mem", "str", "stp", "wcs", "bcmp", "rindex", "index", NULL};
    symbols[0] = rule->patterns.items[0].text;
    return dh_has_any_prefix(normalize_symbol(symbols[0]).start, families) && rule->patterns.count > 1 &&
           dh_has_any_prefix(error->function, families) &&
           matches_valgrind_rule(rule, 0, symbols, error->stack);
}

bool dh_suppresses_error(const struct dh_suppressions *suppressions, const struct dh_error *error)
{
    enum dh_rule_kind kind = dh_rule_kind_for(error);
    const char *const *symbols = kind == DH_RULE_FREE ? freeing_symbols(error->found_by)
                                                      : (const char *[]){dh_entry_symbol_for(error), NULL};
    const struct dh_stack_trace *trace = kind == DH_RULE_DAMAGE ? error->block.allocated : error->stack;
    DH_EACH(rule, &suppressions->rules)
        if (rule->kind == kind && trace &&
            (error->function ? matches_checked_call(rule, error)
                             : matches_valgrind_rule(rule, 0, symbols, trace)))
            return rule->use.is_used = true;
    return false;
}
