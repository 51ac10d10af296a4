/* The options of a run. One table gives the CLI, DBGHEAP_OPTIONS, the help, the man page and the completion
 * their names, defaults and descriptions. */
#ifndef DH_OPTIONS_TABLE_H
#define DH_OPTIONS_TABLE_H

#include "options/values.h"

enum {
    DH_EXIT_DEFECT = 23,
    DH_EXIT_USAGE = 2,
    DH_MAX_SUPPRESSION_FILES = 32,
    DH_OPTIONS_TEXT_MAX = 32768,
    DH_PROBLEM_MAX = 512,
};

/* The values of these enums are in the order of the option's choices in the table. */
enum dh_leak_mode { DH_LEAKS_LOST, DH_LEAKS_ALL, DH_LEAKS_NONE };
enum dh_on_error { DH_ON_ERROR_CONTINUE, DH_ON_ERROR_ABORT };
enum dh_guard_method { DH_GUARD_AUTO, DH_GUARD_MPROTECT };
enum dh_log_format { DH_LOG_DBGHEAP, DH_LOG_VALGRIND };

enum dh_guarding { DH_GUARD_OFF, DH_GUARD_SAMPLE, DH_GUARD_CHOSEN };

struct dh_guard_choice {
    enum dh_guarding mode;
    uint64_t number; /* 0 to choose by size */
    struct dh_range sizes;
};

struct dh_options {
    uint64_t leaks, stacks, quarantine, break_alloc, fail_alloc, check_every, delay_free;
    struct dh_guard_choice guard_pages;
    uint64_t guard_method, check_calls, watch, on_error, error_exitcode, children, show_reachable, log_format,
        quiet, full_stacks, peak, fill, gen_suppressions, unused_suppressions, json_append, parallel, exact,
        partial_loads, break_error;
    const char *log_file, *json, *xml_file, *html, *pprof, *findings, *plan;
    uint64_t fail_site, list_sites;
    /* Set by Valgrind's flags. The two masks have a bit per enum dh_leak_kind, and the two lists are glob
     * patterns joined by commas. */
    uint64_t failing_leaks, shown_leaks, mismatches;
    const char *skipped_programs, *skipped_arguments;
    const char *suppressions[DH_MAX_SUPPRESSION_FILES + 1]; /* ends with NULL */
    size_t suppression_count;
    uint64_t given; /* a bit per row of the table */
    size_t storage_used;
    char storage[DH_OPTIONS_TEXT_MAX];
};

enum dh_option_kind { DH_FLAG, DH_NUMBER, DH_SIZE, DH_CHOICE, DH_FILE, DH_FILE_LIST, DH_GUARD_CHOICE };

struct dh_option {
    const char *name;
    enum dh_option_kind kind;
    size_t offset;
    const char *syntax;  /* for DH_CHOICE, the choices joined by '|' */
    const char *initial; /* the default, or NULL for zero */
    struct dh_range range;
    const char *help; /* NULL for an internal option, which only the CLI sets */
};

/* Ends with a row whose name is NULL. */
extern const struct dh_option dh_option_table[];

#endif
