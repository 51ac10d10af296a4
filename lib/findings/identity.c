#include "findings/identity.h"

#include "base/basics.h"
#include "base/strings.h"
#include "inspect/frames.h"

#include <ctype.h>

/* More would split one leak in a library into a finding for each test. Fewer would hide a new caller of a
 * function that already leaks. */
enum { KEY_FRAMES = 4 };

struct name {
    const char *start;
    size_t length;
};

/* The last word of a function's name. That is all that an inlined C++ function with internal linkage has. */
static struct name plain_name(const char *function)
{
    struct name name = {function, strlen(function)};
    int depth = 0;
    for (const char *at = function; *at;) {
        size_t length = 0;
        while (isalnum((unsigned char)at[length]) || at[length] == '_' || at[length] == '~' ||
               at[length] & 0x80)
            length++;
        if (length && !depth && !(at > function && at[-1] == ' ' && !at[length + strspn(at + length, " &")]))
            name = (struct name){at, length}; /* the word that this leaves out is a final "const" */
        if (!depth && length == strlen("operator") && dh_starts_with(at, "operator"))
            break;
        depth += (strchr("(<[{", *at) != NULL) - (strchr(")>]}", *at) != NULL);
        at += dh_max(length, 1);
    }
    return name;
}

/* Without its directory, and without a library's version. */
static struct name module_name(const struct dh_frame *frame)
{
    const char *name = frame->location.module ? dh_base_name(frame->location.module->path) : "";
    const char *version = strstr(name, ".so.");
    return (struct name){name, version ? (size_t)(version - name) : strlen(name)};
}

static uint64_t hash_name(struct name name)
{
    uint64_t hash = 1;
    for (size_t i = 0; i < name.length; i++)
        hash = dh_hash_word(hash, (unsigned char)name.start[i]);
    return hash;
}

static uint64_t name_of(const struct dh_frame *frame)
{
    return hash_name(frame->function ? plain_name(frame->function) : module_name(frame));
}

static uint64_t bit_of(uint64_t name)
{
    return UINT64_C(1) << name % 64;
}

static size_t index_of(const struct dh_identity *identity, uint64_t name)
{
    size_t index = 0;
    while (index < identity->count && identity->frames[index].name != name)
        index++;
    return index;
}

static void add_frame(struct dh_identity *identity, const struct dh_frame *frame)
{
    uint64_t name = name_of(frame);
    if (index_of(identity, name) < identity->count)
        return;
    if (identity->count < KEY_FRAMES)
        identity->key = dh_hash_word(identity->key, name);
    identity->frames[identity->count++] = (struct dh_identity_frame){frame, name};
    identity->name_bits |= bit_of(name);
}

static uint64_t hash_without(const char *text, const char *ignored)
{
    uint64_t hash = 0;
    for (; text && *text; text++)
        hash = strchr(ignored, *text) ? hash : dh_hash_word(hash, (unsigned char)*text);
    return hash;
}

struct dh_identity dh_identify(const struct dh_stack_trace *trace, bool is_allocation)
{
    const struct dh_frame *site = dh_user_frame(trace);
    if (is_allocation || !site)
        site = dh_allocation_frame(trace);
    struct dh_identity identity = {.site = site};
    if (!site)
        return identity;
    identity.key = site->file ? dh_hash_string(0, dh_base_name(site->file)) : hash_name(module_name(site));
    identity.position = site->file ? (uint64_t)site->line : dh_location_offset(site->location);
    identity.source = hash_without(site->source_text, " ");
    identity.words = hash_without(site->source_text, " 0123456789");
    const struct dh_frame *end = trace->frames.items + trace->frames.count;
    for (const struct dh_frame *frame = site; frame < end && identity.count < DH_IDENTITY_FRAMES_MAX;
         frame++) {
        if (!site->function && frame > site && frame < site + KEY_FRAMES && !dh_is_library_frame(frame))
            identity.position = dh_hash_word(identity.position, dh_location_offset(frame->location));
        if (!dh_is_library_frame(frame) && !dh_is_framework_frame(frame))
            add_frame(&identity, frame);
        else if (frame == site) /* it may only be the site because a test ended in a tail call */
            identity.key = dh_hash_word(identity.key, name_of(frame));
    }
    return identity;
}

/* Whether the site's line is a call of `callee`, and not an allocation of its own. */
static bool is_call_of(const struct dh_frame *site, const struct dh_frame *callee, bool has_same_size)
{
    const char *text = site->source_text;
    if (!text || !callee->function)
        return has_same_size;
    struct name name = plain_name(callee->function);
    if (memmem(text, strlen(text), name.start, name.length))
        return true;
    return has_same_size && !strstr(text, "alloc") && !strstr(text, "dup") && !strstr(text, "new ");
}

/* A finding's stacks only agree in the frames of its key. So once those of `whole` are used up, `part` may go
 * on with any callers. */
static bool is_subsequence(const struct dh_identity *part, const struct dh_identity *whole)
{
    size_t found = 0;
    for (size_t at = 0; at < whole->count && found < dh_min(part->count, KEY_FRAMES); at++) {
        if (at == KEY_FRAMES && found >= KEY_FRAMES / 2)
            return true;
        size_t index = index_of(part, whole->frames[at].name);
        if (index > found && index < dh_min(part->count, KEY_FRAMES))
            return false;
        found += index == found;
    }
    return found == dh_min(part->count, KEY_FRAMES);
}

static bool lacks_frames_of(const struct dh_identity *part, const struct dh_identity *whole,
                            bool has_same_size)
{
    if (!(whole->name_bits & bit_of(part->frames[0].name)) || !is_subsequence(part, whole))
        return false;
    size_t site_at = index_of(whole, part->frames[0].name);
    const struct dh_frame *site = part->frames[0].frame;
    const char *file = whole->frames[site_at].frame->file;
    if (file && site->file && strcmp(dh_base_name(file), dh_base_name(site->file)) != 0)
        return false;
    if (site_at)
        return is_call_of(site, whole->frames[site_at - 1].frame, has_same_size);
    return part->source && whole->source ? part->source == whole->source : has_same_size;
}

bool dh_may_be_same_stack(const struct dh_identity *one, const struct dh_identity *other, bool has_same_size)
{
    return one->count && other->count &&
           (lacks_frames_of(one, other, has_same_size) || lacks_frames_of(other, one, has_same_size));
}
