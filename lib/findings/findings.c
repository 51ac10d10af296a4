#include "findings/findings.h"

#include "options/values.h"
#include "readers/json_reader.h"

#include <stdlib.h>

/* One entry of a document, with where its stacks are. They are only copied if the finding is a new one. */
struct entry {
    struct dh_finding finding;
    json_t *object;
    const char *stack_key;
    json_t *block; /* has "allocated" and "freed"; or NULL */
};

uint64_t dh_finding_key(const struct dh_finding *finding)
{
    return dh_hash_string(dh_hash_word(finding->identity.key, finding->is_late), finding->kind) >> 1;
}

bool dh_have_same_block_size(const struct dh_finding *one, const struct dh_finding *other)
{
    return one->size.total.bytes / dh_max(one->size.total.blocks, 1) ==
           other->size.total.bytes / dh_max(other->size.total.blocks, 1);
}

static const char *kept(struct dh_findings *findings, const char *text)
{
    return text ? dh_copy_string(findings->arena, text, strlen(text)) : NULL;
}

static bool is_first_time(struct dh_findings *findings, uint64_t key)
{
    void **seen = dh_map_at(findings->arena, &findings->seen, key >> 1);
    return !*seen && (*seen = findings);
}

static void read_identity(struct dh_document *document, struct entry *entry, bool keeps)
{
    struct dh_finding *finding = &entry->finding;
    bool is_allocation = finding->is_leak || finding->is_late;
    finding->stack = dh_read_stack(document, entry->object, entry->stack_key, keeps);
    finding->identity = dh_identify(finding->stack, is_allocation);
    if (!keeps)
        return;
    finding->allocated =
        is_allocation ? finding->stack : dh_read_stack(document, entry->block, "allocated", true);
    finding->freed = dh_read_stack(document, entry->block, "freed", true);
    finding->allocation_key = finding->is_leak ? 0 : dh_identify(finding->allocated, true).key;
}

/* Two lines of one function are two findings. But if no process shows both, and they look alike, then the
 * line has moved between two builds, or the address between two programs. */
static bool is_same_site(const struct dh_findings *findings, const struct dh_finding *known,
                         const struct dh_finding *seen)
{
    const struct dh_identity *one = &known->identity;
    const struct dh_identity *other = &seen->identity;
    bool has_sources = one->source && other->source;
    if (has_sources && one->source != other->source)
        return false;
    return one->position == other->position ||
           (known->last_document != findings->documents && one->site && one->site->function &&
            (has_sources || (known->is_leak ? dh_have_same_block_size(known, seen) : !one->site->file)));
}

static struct dh_finding *find_or_add(struct dh_findings *findings, struct dh_document *document,
                                      struct entry *entry, uint64_t key)
{
    void **first = dh_map_at(findings->arena, &findings->by_key, key);
    /* All sites without a name share one key, and the caller has already looked for this one's address. */
    const struct dh_frame *site = entry->finding.identity.site;
    for (struct dh_finding *known = *first; known && site && site->function; known = known->next_with_key)
        if (is_same_site(findings, known, &entry->finding))
            return known;
    read_identity(document, entry, true);
    struct dh_finding *finding = DH_ARENA_NEW(findings->arena, struct dh_finding);
    *finding = entry->finding;
    finding->size = (struct dh_finding_size){0};
    finding->kind = kept(findings, finding->kind);
    finding->message = kept(findings, finding->message);
    finding->object = kept(findings, finding->object);
    finding->next_with_key = *first;
    return *first = DH_PUSH(findings->arena, &findings->list) = finding;
}

static void add_size(struct dh_findings *findings, struct dh_finding *finding, struct dh_finding_size more)
{
    struct dh_finding_size *size = &finding->size;
    if (finding->last_document != findings->documents) {
        finding->last_document = findings->documents;
        finding->in_last_document = (struct dh_amount){0, 0};
        size->processes += more.processes;
    }
    dh_amount_add(&size->total, more.total.blocks, more.total.bytes);
    dh_amount_add(&finding->in_last_document, more.most.blocks, more.most.bytes);
    size->most = (struct dh_amount){dh_max(size->most.blocks, finding->in_last_document.blocks),
                                    dh_max(size->most.bytes, finding->in_last_document.bytes)};
}

static struct dh_finding *merge(struct dh_findings *findings, struct dh_document *document,
                                struct entry *entry)
{
    read_identity(document, entry, false);
    const struct dh_identity *identity = &entry->finding.identity;
    uint64_t key = dh_finding_key(&entry->finding);
    uint64_t site = dh_hash_word(dh_hash_word(key, identity->position), identity->source) >> 1;
    struct dh_finding *finding = dh_map_get(&findings->by_site, site);
    if (!finding)
        *dh_map_at(findings->arena, &findings->by_site, site) = finding =
            find_or_add(findings, document, entry, key);
    add_size(findings, finding, entry->finding.size);
    return finding;
}

/* `words` is an array of strings, or NULL. Equal commands share one copy. */
static void add_command(struct dh_findings *findings, struct dh_document *document,
                        struct dh_finding *finding, json_t *words)
{
    uint64_t hash = 0;
    size_t count = json_array_size(words);
    for (size_t i = 0; i < count; i++) {
        if (!json_is_string(json_array_get(words, i)))
            dh_document_fail(document, "a command is damaged");
        hash = dh_hash_string(dh_hash_word(hash, 0x100), json_string_value(json_array_get(words, i)));
    }
    if (!count || !is_first_time(findings, dh_hash_word(hash, (uintptr_t)finding)))
        return;
    void **known = dh_map_at(findings->arena, &findings->commands, hash >> 1);
    if (!*known) {
        const char **copy = *known = dh_alloc(findings->arena, count + 1, sizeof *copy);
        for (size_t i = 0; i < count; i++)
            copy[i] = kept(findings, json_string_value(json_array_get(words, i)));
    }
    DH_PUSH(findings->arena, &finding->commands) = *known;
}

/* Earlier releases wrote no command, but a stack that reaches main names the program. */
static void add_to_run(struct dh_findings *findings, struct dh_document *document, struct entry *entry,
                       struct dh_amount amount)
{
    entry->finding.size = (struct dh_finding_size){amount, amount, 1};
    json_t *frames = json_object_get(entry->object, entry->stack_key);
    struct dh_finding *finding = merge(findings, document, entry);
    json_t *outermost = json_array_get(frames, json_array_size(frames) - 1);
    const char *function = json_string_value(json_object_get(outermost, "function"));
    if (!json_object_get(document->root, "command") && function && strcmp(function, "main") == 0 &&
        dh_optional_string(document, outermost, "module"))
        json_object_set_new(document->root, "command",
                            json_pack("[O]", json_object_get(outermost, "module")));
    add_command(findings, document, finding,
                dh_optional_field(document, document->root, "command", JSON_ARRAY));
}

static struct entry begin_entry(struct dh_document *document, json_t *object, const char *stack_key)
{
    const char *kind = json_string_value(dh_required_field(document, object, "kind", JSON_STRING));
    uint64_t leak_kind = DH_LOST;
    bool is_leak = dh_parse_choice(kind, "lost|indirect|reachable", &leak_kind);
    return (struct entry){{.kind = kind,
                           .is_leak = is_leak,
                           .leak_kind = (enum dh_leak_kind)leak_kind,
                           .message = dh_optional_string(document, object, "message"),
                           .object = dh_optional_string(document, object, "object")},
                          object,
                          .stack_key = stack_key};
}

static void read_error(struct dh_findings *findings, struct dh_document *document, json_t *error)
{
    struct entry entry = begin_entry(document, error, "stack");
    entry.block = dh_optional_field(document, error, "block", JSON_OBJECT);
    entry.finding.is_late =
        entry.block && !json_is_true(json_object_get(error, "exact")) &&
        dh_parse_choice(entry.finding.kind, "overflow|underflow|use-after-free|damaged-header",
                        &(uint64_t){0});
    if (entry.finding.is_late) {
        entry.object = entry.block;
        entry.stack_key = "allocated";
    }
    add_to_run(findings, document, &entry,
               (struct dh_amount){dh_required_count(document, error, "count"), 0});
}

static struct dh_amount read_amount(struct dh_document *document, json_t *object, const char *count,
                                    const char *bytes)
{
    return (struct dh_amount){dh_required_count(document, object, count),
                              dh_required_count(document, object, bytes)};
}

static void read_leaks(struct dh_findings *findings, struct dh_document *document, json_t *summary)
{
    json_t *leaks = dh_required_field(document, document->root, "leaks", JSON_ARRAY);
    struct dh_amount unlisted = read_amount(document, summary, "lost_blocks", "lost_bytes");
    for (size_t i = 0; i < json_array_size(leaks); i++) {
        struct entry entry = begin_entry(document, json_array_get(leaks, i), "allocated");
        struct dh_amount amount = read_amount(document, entry.object, "blocks", "bytes");
        if (entry.finding.leak_kind != DH_REACHABLE)
            unlisted = (struct dh_amount){unlisted.blocks - dh_min(unlisted.blocks, amount.blocks),
                                          unlisted.bytes - dh_min(unlisted.bytes, amount.bytes)};
        else if (!json_is_true(json_object_get(summary, "reachable_is_defect")))
            continue;
        add_to_run(findings, document, &entry, amount);
    }
    /* Valgrind's flags can keep leaks off the list. They still count. */
    if (unlisted.blocks)
        add_to_run(findings, document,
                   &(struct entry){{.kind = "lost", .is_leak = true}, summary, .stack_key = "allocated"},
                   unlisted);
}

static void read_run(struct dh_findings *findings, struct dh_document *document, json_t *summary)
{
    json_t *errors = dh_optional_field(document, document->root, "errors", JSON_ARRAY);
    if (json_integer_value(json_object_get(document->root, "left_out")))
        dh_document_fail(document, "this report was cut by --limit; save it without that option");
    if (json_integer_value(json_object_get(summary, "errors")) > (json_int_t)json_array_size(errors))
        dh_document_fail(document, "the summary counts errors that are not listed");
    for (size_t i = 0; i < json_array_size(errors); i++)
        read_error(findings, document, json_array_get(errors, i));
    if (!errors || json_object_get(summary, "lost_blocks") || json_object_get(document->root, "leaks"))
        read_leaks(findings, document, summary);
    findings->processes++;
    findings->without_leak_check += !json_is_true(json_object_get(summary, "leaks_checked"));
}

static void read_merged_finding(struct dh_findings *findings, struct dh_document *document, json_t *object)
{
    struct entry entry = begin_entry(document, object, "stack");
    entry.block = object;
    entry.finding.id =
        strtoull(json_string_value(dh_required_field(document, object, "id", JSON_STRING)), NULL, 16);
    entry.finding.is_late = json_is_true(json_object_get(object, "found_late"));
    entry.finding.size = (struct dh_finding_size){read_amount(document, object, "count", "bytes"),
                                                  read_amount(document, object, "most_count", "most_bytes"),
                                                  dh_required_count(document, object, "processes")};
    struct dh_finding *finding = merge(findings, document, &entry);
    json_t *commands = dh_required_field(document, object, "commands", JSON_ARRAY);
    for (size_t i = 0; i < json_array_size(commands); i++)
        add_command(findings, document, finding, json_array_get(commands, i));
}

static void read_merged(struct dh_findings *findings, struct dh_document *document, json_t *summary)
{
    json_t *list = dh_required_field(document, document->root, "findings", JSON_ARRAY);
    for (size_t i = 0; i < json_array_size(list); i++)
        read_merged_finding(findings, document, json_array_get(list, i));
    findings->processes += dh_required_count(document, summary, "processes");
    findings->without_leak_check += dh_required_count(document, summary, "without_leak_check");
}

static void read_suppression(struct dh_findings *findings, struct dh_document *document, json_t *object)
{
    struct dh_suppression_use use = {
        json_string_value(dh_required_field(document, object, "name", JSON_STRING)),
        json_string_value(dh_required_field(document, object, "file", JSON_STRING)),
        dh_required_count(document, object, "line"), false};
    void **index =
        dh_map_at(findings->arena, &findings->seen, dh_hash_string(dh_hash_word(1, use.line), use.file) >> 1);
    if (!*index) {
        DH_PUSH(findings->arena, &findings->suppressions) =
            (struct dh_suppression_use){kept(findings, use.name), kept(findings, use.file), use.line, false};
        *index = (void *)findings->suppressions.count;
    }
    findings->suppressions.items[(size_t)*index - 1].is_used |= json_is_true(json_object_get(object, "used"));
}

static void read_document(struct dh_document *document, void *context)
{
    struct dh_findings *findings = context;
    json_t *summary = dh_optional_field(document, document->root, "summary", JSON_OBJECT);
    if (!summary)
        dh_document_fail(
            document,
            "this is the output of another command; give the JSON of run, blame, leaks, check or report");
    findings->documents++;
    if (json_object_get(document->root, "findings"))
        read_merged(findings, document, summary);
    else
        read_run(findings, document, summary);
    json_t *sentences = dh_optional_field(document, summary, "unchecked", JSON_ARRAY);
    for (size_t i = 0; i < json_array_size(sentences); i++) {
        const char *sentence = json_string_value(json_array_get(sentences, i));
        if (sentence && is_first_time(findings, dh_hash_string(2, sentence)))
            DH_PUSH(findings->arena, &findings->unchecked) = kept(findings, sentence);
    }
    json_t *suppressions = dh_optional_field(document, document->root, "suppressions", JSON_ARRAY);
    for (size_t i = 0; i < json_array_size(suppressions); i++)
        read_suppression(findings, document, json_array_get(suppressions, i));
}

void dh_findings_read(struct dh_findings *findings, const char *path)
{
    dh_read_json_file(findings->arena, path, read_document, findings);
}
