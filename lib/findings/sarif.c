#include "findings/sarif.h"

#include "base/json_writer.h"
#include "base/strings.h"
#include "findings/formats.h"
#include "inspect/frames.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { COMMANDS_NAMED = 3 };

struct sarif {
    struct dh_json json;
    struct dh_arena *arena;
    const char *root;
    bool is_root_known; /* it was given, or is a repository */
    struct dh_map uris;
};

static char *joined(struct dh_arena *arena, const char *directory, const char *name)
{
    struct dh_text path = {.arena = arena};
    dh_printf(&path, "%s%s%s", directory ? directory : "", directory ? "/" : "", name);
    return path.data;
}

/* NULL if there is no such file. */
static char *resolved(struct dh_arena *arena, const char *path)
{
    char real[PATH_MAX];
    return realpath(path, real) ? dh_copy_string(arena, real, strlen(real)) : NULL;
}

static const char *repository_of(struct dh_arena *arena, const char *path)
{
    char *directory = joined(arena, NULL, path);
    for (char *end = strchr(directory, '\0'); end && end > directory; end = strrchr(directory, '/')) {
        *end = '\0';
        if (access(joined(arena, directory, ".git"), F_OK) == 0)
            return directory;
    }
    return NULL;
}

static const char *inside(const char *directory, const char *path)
{
    size_t length = directory ? strlen(directory) - (strcmp(directory, "/") == 0) : 0;
    return directory && strncmp(path, directory, length) == 0 && path[length] == '/' ? path + length + 1
                                                                                     : NULL;
}

/* The path in the repository, or else the path as it is. A file that is not on this machine was compiled
 * elsewhere, so the longest end of its path that exists under the root is taken for it. */
static const char *repository_path(const struct sarif *sarif, const char *path)
{
    const char *real = *path == '/' ? resolved(sarif->arena, path) : NULL;
    if (real) {
        const char *relative = sarif->is_root_known ? NULL : inside(repository_of(sarif->arena, real), real);
        relative = relative ? relative : inside(sarif->root, real);
        return relative ? relative : real;
    }
    for (const char *rest = path; rest; rest = strchr(rest, '/')) {
        rest += strspn(rest, "/");
        real = resolved(sarif->arena, joined(sarif->arena, sarif->root, rest));
        if (real && inside(sarif->root, real))
            return inside(sarif->root, real);
    }
    return inside(sarif->root, path) ? inside(sarif->root, path) : path;
}

/* It is a "file:" URI if the file is outside the repository. `directory` may be NULL. */
static const char *uri_of_file(struct sarif *sarif, const char *directory, const char *file)
{
    void **known =
        dh_map_at(sarif->arena, &sarif->uris, dh_hash_string(dh_hash_string(0, directory), file) >> 1);
    if (*known)
        return *known;
    const char *path = repository_path(sarif, joined(sarif->arena, *file == '/' ? NULL : directory, file));
    struct dh_text uri = {.arena = sarif->arena};
    dh_put(&uri, *path == '/' ? "file://" : "");
    for (const unsigned char *at = (const unsigned char *)path; *at; at++)
        dh_printf(&uri, isalnum(*at) || strchr("/-._~", *at) ? "%c" : "%%%02X", *at);
    return *known = uri.data;
}

/* NULL for a frame without a line. */
static const char *uri_of(struct sarif *sarif, const struct dh_frame *frame)
{
    return frame->file && frame->line > 0 ? uri_of_file(sarif, frame->directory, frame->file) : NULL;
}

static bool is_in_repository(struct sarif *sarif, const struct dh_frame *frame)
{
    const char *uri = dh_is_library_frame(frame) ? NULL : uri_of(sarif, frame);
    return uri && !dh_starts_with(uri, "file:");
}

/* In a message, braces would be placeholders and "[text](target)" a link. */
static void write_message(struct dh_json *json, const char *key, const char *message)
{
    struct dh_text text = {.arena = json->text->arena};
    const char *escaped = strstr(message, "](") ? "[]\\" : "";
    for (const char *at = message; *at; at++)
        dh_printf(&text, "%.*s%s%c", *at == '{' || *at == '}', at, strchr(escaped, *at) ? "\\" : "", *at);
    dh_json_object(json, key);
    dh_json_string(json, "text", text.length ? text.data : "");
    dh_json_close(json);
}

/* `binary` stands in for a source line that is unknown; it may be NULL. */
static void write_location(struct sarif *sarif, const char *key, const struct dh_frame *frame,
                           const char *binary)
{
    struct dh_json *json = &sarif->json;
    const char *uri = dh_is_library_module(frame->location.module) ? NULL : uri_of(sarif, frame);
    bool has_line = uri != NULL;
    if (!has_line && binary)
        uri = uri_of_file(sarif, NULL, binary);
    dh_json_object(json, key);
    if (uri) {
        dh_json_object(json, "physicalLocation");
        dh_json_object(json, "artifactLocation");
        dh_json_string(json, "uri", uri);
        if (!dh_starts_with(uri, "file:"))
            dh_json_string(json, "uriBaseId", "%SRCROOT%");
        dh_json_close(json);
        if (has_line) {
            dh_json_object(json, "region");
            dh_json_number(json, "startLine", (uint64_t)frame->line);
            dh_json_close(json);
        }
        dh_json_close(json);
    }
    if (frame->function) {
        dh_json_array(json, "logicalLocations");
        dh_json_object(json, NULL);
        dh_json_string(json, "fullyQualifiedName", frame->function);
        dh_json_string(json, "kind", "function");
        dh_json_close(json);
        dh_json_close(json);
    }
    dh_json_close(json);
}

static void write_stack(struct sarif *sarif, const char *title, const struct dh_stack_trace *trace)
{
    struct dh_json *json = &sarif->json;
    if (!trace->frames.count)
        return;
    dh_json_object(json, NULL);
    write_message(json, "message", title);
    dh_json_array(json, "frames");
    DH_EACH(frame, &trace->frames) {
        dh_json_object(json, NULL);
        write_location(sarif, "location", frame, NULL);
        if (frame->location.module)
            dh_json_string(json, "module", dh_base_name(frame->location.module->path));
        dh_json_close(json);
    }
    dh_json_close(json);
    dh_json_close(json);
}

/* A host can only annotate its own files, so a site in another project's code gives way to its caller. */
static const struct dh_frame *frame_to_annotate(struct sarif *sarif, const struct dh_finding *finding)
{
    DH_EACH(frame, &finding->stack->frames)
        if (frame >= finding->identity.site && is_in_repository(sarif, frame))
            return frame;
    return finding->identity.site;
}

/* Code hosts refuse a whole file for one result that names no file. Without a line, it is the binary. */
static void write_place(struct sarif *sarif, const struct dh_finding *finding)
{
    static const struct dh_frame unknown;
    const struct dh_frame *frame = finding->identity.site ? frame_to_annotate(sarif, finding) : &unknown;
    const char *program = finding->commands.count ? finding->commands.items[0][0] : "unknown";
    dh_json_array(&sarif->json, "locations");
    write_location(sarif, NULL, frame, frame->location.module ? frame->location.module->path : program);
    dh_json_close(&sarif->json);
}

static const char *describe(struct dh_arena *arena, const struct dh_finding *finding)
{
    struct dh_text text = {.arena = arena};
    dh_write_finding_title(&text, finding);
    dh_put(&text, finding->is_late
                      ? ". The block was allocated here; dbgheap blame finds the line that wrote to it"
                      : "");
    if (finding->status == DH_GROWN)
        dh_printf(&text, ". The baseline has a count of %" PRIu64 " and %" PRIu64 " bytes",
                  finding->in_baseline.total.blocks, finding->in_baseline.total.bytes);
    for (size_t i = 0; i < dh_min(finding->commands.count, COMMANDS_NAMED); i++) {
        dh_put(&text, i ? ", " : ". Shown by ");
        dh_put_shell_words(&text, finding->commands.items[i]);
    }
    if (finding->commands.count > COMMANDS_NAMED)
        dh_printf(&text, " and %zu more", finding->commands.count - COMMANDS_NAMED);
    return text.data;
}

static void write_result(struct sarif *sarif, const struct dh_finding *finding, bool has_baseline)
{
    static const char *const states[] = {
        [DH_NEW_FINDING] = "new", [DH_GROWN] = "updated", [DH_KNOWN] = "unchanged"};
    struct dh_json *json = &sarif->json;
    char id[20];
    snprintf(id, sizeof id, "%016" PRIx64, finding->id);
    dh_json_object(json, NULL);
    dh_json_string(json, "ruleId", finding->kind);
    dh_json_string(json, "level", finding->status == DH_KNOWN ? "note" : "error");
    write_message(json, "message", describe(sarif->arena, finding));
    if (has_baseline)
        dh_json_string(json, "baselineState", states[finding->status]);
    dh_json_number(json, "occurrenceCount", dh_max(finding->size.total.blocks, 1));
    dh_json_object(json, "partialFingerprints");
    dh_json_string(json, "dbgheapId/v1", id);
    dh_json_close(json);
    write_place(sarif, finding);
    dh_json_array(json, "stacks");
    if (finding->stack != finding->allocated)
        write_stack(sarif, "It happened here", finding->stack);
    write_stack(sarif, "The block was freed here", finding->freed);
    write_stack(sarif, "The block was allocated here", finding->allocated);
    dh_json_close(json);
    dh_json_close(json);
}

static const char *description_of(const char *kind)
{
    static const char *const descriptions[][2] = {
        {"lost", "Memory leak"},
        {"indirect", "Memory that only a leaked block points to"},
        {"reachable", "Memory that is still allocated at exit"},
        {"overflow", "Access past the end of a heap block"},
        {"underflow", "Access before the start of a heap block"},
        {"use-after-free", "Access to a freed block"},
        {"double-free", "A block is freed twice"},
        {"invalid-free", "A pointer that is no block is freed"},
        {"mismatched-free", "A block is freed by the wrong function"},
        {"damaged-header", "A stray write hit a block's header"},
        {"wild-access", "Access to heap memory that is far from any block"},
        {"crash", "The program crashed"},
        {"overlap", "A copy between overlapping buffers"},
        {"uninitialised-read", "The program depends on a byte that was never set"}};
    for (size_t i = 0; i < DH_COUNT(descriptions); i++)
        if (strcmp(descriptions[i][0], kind) == 0)
            return descriptions[i][1];
    return kind;
}

static void write_tool(struct sarif *sarif, const struct dh_findings *findings)
{
    struct dh_json *json = &sarif->json;
    struct dh_map written = {0};
    dh_json_object(json, "tool");
    dh_json_object(json, "driver");
    dh_json_string(json, "name", "dbgheap");
    dh_json_string(json, "version", DH_VERSION);
    dh_json_array(json, "rules");
    DH_EACH(finding, &findings->list) {
        void **known = dh_map_at(sarif->arena, &written, dh_hash_string(0, (*finding)->kind) >> 1);
        if (*known)
            continue;
        *known = *finding;
        dh_json_object(json, NULL);
        dh_json_string(json, "id", (*finding)->kind);
        write_message(json, "shortDescription", description_of((*finding)->kind));
        dh_json_close(json);
    }
    dh_json_close(json);
    dh_json_close(json);
    dh_json_close(json);
}

void dh_findings_as_sarif(struct dh_text *text, const struct dh_findings *findings, const char *root)
{
    struct sarif sarif = {{.text = text}, text->arena, .root = resolved(text->arena, root ? root : ".")};
    if (!sarif.root)
        dh_fail(text->arena, "cannot use %.200s as the root of the sources: %s", root ? root : ".",
                strerror(errno));
    const char *repository = root ? sarif.root : repository_of(text->arena, sarif.root);
    sarif.is_root_known = repository != NULL;
    sarif.root = repository ? repository : sarif.root;
    struct dh_json *json = &sarif.json;
    dh_json_object(json, NULL);
    dh_json_string(
        json, "$schema",
        "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json");
    dh_json_string(json, "version", "2.1.0");
    dh_json_array(json, "runs");
    dh_json_object(json, NULL);
    write_tool(&sarif, findings);
    dh_json_array(json, "results");
    DH_EACH(finding, &findings->list)
        write_result(&sarif, *finding, findings->has_baseline);
    dh_json_finish(json);
}
