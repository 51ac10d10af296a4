/* `dbgheap report`: merges the JSON of many runs, and compares it with a baseline. */
#include "help.h"
#include "subcommands.h"

#include "base/output_file.h"
#include "findings/baseline.h"
#include "findings/formats.h"
#include "findings/sarif.h"
#include "options/table.h"
#include "readers/lines.h"

#include <errno.h>
#include <fts.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DEFAULT_LIMIT = 50 };
enum { BASELINE, JSON, HTML, SARIF, SOURCE_ROOT, LIMIT, FULL_STACKS, OPTION_COUNT };
_Static_assert(OPTION_COUNT + 1 == DH_COUNT(dh_report_options), "the enum follows the table in help.c");

typedef DH_ARRAY(const char *) path_list;

struct request {
    const char *values[OPTION_COUNT]; /* NULL if not given */
    path_list operands;
    path_list files_read;
    struct dh_map read;     /* files, by their identity */
    struct dh_map excluded; /* files and directories that do not count as part of a directory */
};

/* Returns how many arguments it consumed. */
static int take_option(struct request *request, char **argv)
{
    const char *name = *argv + strspn(*argv, "-");
    size_t length = strcspn(name, "=");
    struct dh_suggestion suggestion = {.word = name, .word_length = length};
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        const struct dh_option *option = &dh_report_options[i];
        dh_suggest_add(&suggestion, option->name, strlen(option->name));
        if (strlen(option->name) != length || strncmp(option->name, name, length) != 0)
            continue;
        if (!option->syntax && name[length])
            dh_fail(&dh_cli_arena, "--%s takes no value", option->name);
        const char *value = !option->syntax ? "" : name[length] ? name + length + 1 : argv[1];
        if (option->syntax && (!value || !*value || dh_starts_with(value, "--")))
            dh_fail(&dh_cli_arena, "--%s needs a value: --%s %s", option->name, option->name, option->syntax);
        if (request->values[i] && option->syntax)
            dh_fail(&dh_cli_arena, "--%s is given twice", option->name);
        request->values[i] = value;
        return value == argv[1] ? 2 : 1;
    }
    dh_fail(&dh_cli_arena, "report has no option --%.*s; did you mean --%s?", (int)dh_min(length, 80), name,
            suggestion.best);
}

static uint64_t identity_of(const struct stat *status)
{
    return dh_hash_word(dh_hash_word(0, status->st_dev), status->st_ino) >> 1;
}

static void exclude(struct request *request, const char *path)
{
    struct stat status;
    if (path && stat(path, &status) == 0)
        *dh_map_at(&dh_cli_arena, &request->excluded, identity_of(&status)) = request;
}

static bool is_excluded(struct request *request, const struct stat *status)
{
    return dh_map_get(&request->excluded, identity_of(status));
}

/* Returns false if the file was noted before. */
static bool note_file(struct request *request, const struct stat *status)
{
    void **known = dh_map_at(&dh_cli_arena, &request->read, identity_of(status));
    return !*known && (*known = request);
}

static bool has_json_name(const char *path)
{
    return dh_matches_wildcard("*.json", path) || dh_matches_wildcard("*.jsonl", path) ||
           dh_matches_wildcard("*.json.*", dh_base_name(path));
}

#define REPORT_START "{\"schema\""

static bool file_starts_with(const char *path, const char *prefix)
{
    char start[sizeof DH_SARIF_START + sizeof REPORT_START] = "";
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    (void)!fread(start, 1, sizeof start - 1, file);
    fclose(file);
    return dh_starts_with(start, prefix);
}

/* A directory may hold logs, pages and SARIF too. Names such as "run.%p" give no hint, so their content
 * decides. What cannot be opened counts, so that reading it fails. */
static bool looks_like_report(const char *path)
{
    return access(path, R_OK) != 0 || file_starts_with(path, REPORT_START) ||
           (has_json_name(path) && !file_starts_with(path, DH_SARIF_START));
}

static int by_name(const FTSENT **one, const FTSENT **other)
{
    return strcmp((*one)->fts_name, (*other)->fts_name);
}

static void list_directory(struct request *request, const char *directory, path_list *files)
{
    size_t reports = 0;
    FTS *walk = fts_open((char *[]){(char *)directory, NULL}, FTS_LOGICAL | FTS_NOCHDIR, by_name);
    for (FTSENT *entry; walk && (entry = fts_read(walk));) {
        if (entry->fts_info == FTS_DNR || entry->fts_info == FTS_ERR || entry->fts_info == FTS_NS)
            dh_fail(&dh_cli_arena, "cannot read %.200s: %s", entry->fts_path, strerror(entry->fts_errno));
        if (entry->fts_info == FTS_SLNONE && has_json_name(entry->fts_path))
            dh_fail(&dh_cli_arena, "cannot read %.200s: it is a link to nothing", entry->fts_path);
        if (entry->fts_info == FTS_D && entry->fts_level && is_excluded(request, entry->fts_statp))
            fts_set(walk, entry, FTS_SKIP);
        if (entry->fts_info != FTS_F || is_excluded(request, entry->fts_statp) ||
            !looks_like_report(entry->fts_path))
            continue;
        if (note_file(request, entry->fts_statp))
            DH_PUSH(&dh_cli_arena, files) = dh_format("%s", entry->fts_path);
        reports++;
    }
    if (walk)
        fts_close(walk);
    if (!reports)
        dh_fail(&dh_cli_arena, "%.200s holds no JSON reports, so nothing was checked", directory);
}

static void read_operand(struct request *request, const char *path, struct dh_findings *findings)
{
    path_list files = {0};
    struct stat status;
    path = strcmp(path, "-") == 0 ? "/dev/stdin" : path;
    bool exists = stat(path, &status) == 0;
    if (exists && S_ISDIR(status.st_mode))
        list_directory(request, path, &files);
    else if (!exists || note_file(request, &status))
        DH_PUSH(&dh_cli_arena, &files) = path;
    DH_EACH(file, &files)
        dh_findings_read(findings, DH_PUSH(&dh_cli_arena, &request->files_read) = *file);
}

static void shorten_paths(const dh_finding_list *list)
{
    struct dh_target target = {.arena = &dh_cli_arena};
    DH_EACH(finding, list) {
        struct dh_stack_trace *traces[] = {(*finding)->stack, (*finding)->allocated, (*finding)->freed};
        for (size_t i = 0; i < DH_COUNT(traces); i++)
            DH_EACH(frame, &traces[i]->frames)
                frame->short_file = dh_relative_path(&target, &dh_cli_arena, frame);
    }
}

/* The baseline's directory may hold the runs, or the other way round. A run that counted on both sides would
 * always be known. Either may also hold the file that the output is redirected to. */
static void read_all(struct request *request, struct dh_findings *findings)
{
    struct dh_findings baseline = {.arena = &dh_cli_arena};
    exclude(request, "/dev/stdout");
    DH_EACH(operand, &request->operands)
        exclude(request, *operand);
    if (request->values[BASELINE])
        read_operand(request, request->values[BASELINE], &baseline);
    request->read = request->excluded = (struct dh_map){0};
    exclude(request, "/dev/stdout");
    exclude(request, request->values[BASELINE]);
    DH_EACH(operand, &request->operands)
        read_operand(request, *operand, findings);
    if (!findings->documents)
        dh_fail(&dh_cli_arena,
                "there are no reports to merge, so nothing was checked; use: dbgheap report FILE...");
    DH_PUSH(&dh_cli_arena, &request->files_read) = NULL;
    dh_compare_with_baseline(findings, request->values[BASELINE] ? &baseline : NULL);
    shorten_paths(&findings->list);
    shorten_paths(&findings->fixed);
}

static bool is_stdout(const char *path)
{
    return path && (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0);
}

/* Two names may turn out to be one file only when the first has been written. */
static void require_distinct_outputs(const struct request *request)
{
    const char *html = request->values[HTML];
    const char *sarif = request->values[SARIF];
    if (is_stdout(html) + is_stdout(sarif) + (request->values[JSON] != NULL) > 1)
        dh_fail(&dh_cli_arena, "only one of --json, --html and --sarif can go to the standard output");
    if (html && sarif && (strcmp(html, sarif) == 0 || dh_is_same_file(html, sarif)))
        dh_fail(&dh_cli_arena, "two outputs would overwrite each other in %.200s", html);
}

/* In `--sarif *.json`, the first report would be taken as the output. */
static void require_no_report_at(const char *option, const char *path)
{
    struct stat status;
    if (path && !is_stdout(path) && stat(path, &status) == 0 && S_ISREG(status.st_mode) &&
        file_starts_with(path, REPORT_START))
        dh_fail(&dh_cli_arena, "will not overwrite %.200s: it is a JSON report; give --%s a file of its own",
                path, option);
}

static void write_out(const struct request *request, const char *path, struct dh_text *text)
{
    if (is_stdout(path))
        fwrite(text->data, 1, text->length, stdout);
    else
        dh_save_output(path, 0, text, request->files_read.items);
    text->length = 0;
}

static void write_all(const struct request *request, const struct dh_findings *findings, uint64_t limit)
{
    const char *const *values = request->values;
    struct dh_text text = {.arena = &dh_cli_arena, .in_full = values[FULL_STACKS] != NULL};
    if (values[HTML]) {
        dh_findings_as_html(&text, findings);
        write_out(request, values[HTML], &text);
    }
    if (values[SARIF]) {
        require_distinct_outputs(request);
        dh_findings_as_sarif(&text, findings, values[SOURCE_ROOT]);
        write_out(request, values[SARIF], &text);
    }
    if (is_stdout(values[HTML]) || is_stdout(values[SARIF]))
        return;
    text.color = !values[JSON] && dh_wants_color(STDOUT_FILENO);
    if (values[JSON])
        dh_findings_as_json(&text, findings);
    else
        dh_findings_as_text(&text, findings, limit);
    write_out(request, "-", &text);
}

int dh_cli_report(char **argv)
{
    struct request request = {0};
    for (bool takes_options = true; *argv;) {
        if (!takes_options || **argv != '-' || !(*argv)[1])
            DH_PUSH(&dh_cli_arena, &request.operands) = *argv++;
        else if (strcmp(*argv, "--help") == 0 || strcmp(*argv, "-h") == 0)
            return !dh_print_command_help("report");
        else if ((takes_options = strcmp(*argv, "--") != 0))
            argv += take_option(&request, argv);
        else
            argv++;
    }
    uint64_t limit = DEFAULT_LIMIT;
    if (request.values[LIMIT] && !dh_parse_number(request.values[LIMIT], &limit))
        dh_fail(&dh_cli_arena, "bad value '%.80s' for --limit: expected a number", request.values[LIMIT]);
    require_distinct_outputs(&request);
    require_no_report_at("html", request.values[HTML]);
    require_no_report_at("sarif", request.values[SARIF]);
    struct dh_findings findings = {.arena = &dh_cli_arena};
    read_all(&request, &findings);
    write_all(&request, &findings, limit);
    return dh_findings_fail(&findings) ? DH_EXIT_DEFECT : 0;
}
