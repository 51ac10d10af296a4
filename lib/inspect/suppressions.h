/* LeakSanitizer's and Valgrind's suppression files. */
#ifndef DH_INSPECT_SUPPRESSIONS_H
#define DH_INSPECT_SUPPRESSIONS_H

#include "inspect/results.h"

enum { DH_SUPPRESSION_FILE_MAX = 4 << 20, DH_SUPPRESSION_LINE_MAX = 16384, DH_SUPPRESSION_FRAMES_MAX = 512 };

enum dh_pattern_kind { DH_PATTERN_FUNCTION, DH_PATTERN_OBJECT, DH_PATTERN_SOURCE, DH_PATTERN_ANY_FRAMES };

struct dh_pattern {
    enum dh_pattern_kind kind;
    const char *text; /* with the wildcards * and ? */
    int line;         /* of a source pattern, or 0 */
};

enum dh_rule_kind {
    DH_RULE_SANITIZER,
    DH_RULE_LEAK,
    DH_RULE_FREE,
    DH_RULE_ACCESS,
    DH_RULE_OVERLAP,
    DH_RULE_DAMAGE,
    DH_RULE_OTHER
};

struct dh_rule {
    enum dh_rule_kind kind;
    unsigned leak_kinds; /* a bit per enum dh_leak_kind */
    DH_ARRAY(struct dh_pattern) patterns;
    struct dh_suppression_use use;
};

/* Initialise it with zeroes. */
struct dh_suppressions {
    DH_ARRAY(struct dh_rule) rules;
    DH_ARRAY(const char *) warnings; /* about entries that seem misspelt */
    DH_ARRAY(char) text;             /* all files as UTF-8; the runtime keeps them for cores and debuggers */
};

/* Adds the rules of a file. Fails with the file's name, the line and the cause. */
void dh_suppressions_load(struct dh_arena *arena, struct dh_suppressions *suppressions, const char *path);
void dh_suppressions_parse(struct dh_arena *arena, struct dh_suppressions *suppressions, const char *name,
                           const uint8_t *bytes, size_t size);

/* Parses Valgrind's list of leak kinds into a bit per enum dh_leak_kind. Returns NULL, or the bad word. */
const char *dh_parse_leak_kinds(char *list, unsigned *kinds);

/* The traces must be resolved. The first rule that matches is marked as used. */
bool dh_suppresses_leak(const struct dh_suppressions *suppressions, enum dh_leak_kind kind,
                        unsigned alloc_kind, const struct dh_stack_trace *allocated);
bool dh_suppresses_error(const struct dh_suppressions *suppressions, const struct dh_error *error);

/* The symbol of an enum dh_alloc_kind, as Valgrind shows it at the top of a stack. */
const char *dh_alloc_kind_symbol(unsigned alloc_kind);

/* The kind of rule that can suppress an error, and the function that Valgrind would show on top of its stack,
 * or NULL. If damage is found after the write, the write's stack is unknown, so the rule matches the block's
 * allocation stack. */
enum dh_rule_kind dh_rule_kind_for(const struct dh_error *error);
const char *dh_entry_symbol_for(const struct dh_error *error);

#endif
