#include "readers/source_files.h"

#include "base/basics.h"
#include "base/procfs.h"
#include "base/text.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LISTING_MAX = 16 << 20, QUOTE_MAX = 120 };

struct listing {
    DH_ARRAY(const char *) lines;
    time_t changed;
};

const char *dh_relative_path(struct dh_target *source, struct dh_arena *arena, const struct dh_frame *frame)
{
    if (!source->working_directory) {
        char *directory = dh_alloc(source->arena, PATH_MAX + 1, 1);
        if (getcwd(directory, PATH_MAX) && directory[1])
            directory[strlen(directory)] = '/';
        source->working_directory = directory;
    }
    const char *here = source->working_directory;
    if (!frame->file || *frame->file != '/' || *here != '/')
        return NULL;
    size_t common = 0;
    for (size_t i = 0; here[i] && here[i] == frame->file[i]; i++)
        common = here[i] == '/' ? i + 1 : common;
    struct dh_text path = {.arena = arena};
    for (const char *at = here + common; common > 1 && *at; at++)
        dh_put(&path, *at == '/' ? "../" : "");
    if (common <= 1 || path.length >= common)
        return NULL;
    dh_put(&path, frame->file + common);
    return path.data;
}

static struct listing *read_listing(struct dh_arena *arena, const char *path)
{
    struct listing *listing = DH_ARENA_NEW(arena, struct listing);
    struct stat status;
    size_t size = 0;
    int file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (file < 0)
        return listing;
    char *text = dh_read_to_end(arena, file, LISTING_MAX, &size);
    close(file);
    listing->changed = status.st_mtime;
    while (text)
        DH_PUSH(arena, &listing->lines) = strsep(&text, "\n");
    return listing;
}

static const char *quote(struct dh_arena *arena, const char *line)
{
    line += strspn(line, " \t");
    size_t length = strcspn(line, "\r");
    struct dh_text text = {.arena = arena};
    size_t shown = dh_min(length, QUOTE_MAX);
    while (shown && (line[shown] & 0xC0) == 0x80)
        shown--;
    dh_printf(&text, "%.*s%s", (int)shown, line, shown < length ? " ..." : "");
    for (char *tab = text.data; length && (tab = strchr(tab, '\t'));)
        *tab = ' ';
    return length ? text.data : NULL;
}

const char *dh_source_line(struct dh_target *source, struct dh_arena *arena, const struct dh_frame *frame,
                           const struct dh_file *built)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", frame->directory ? frame->directory : "", frame->file);
    void **known = dh_map_at(source->arena, &source->listings, dh_hash_string(0, path) >> 1);
    if (!*known)
        *known = read_listing(source->arena, path);
    const struct listing *listing = *known;
    bool is_usable = (size_t)frame->line <= listing->lines.count && listing->changed <= built->changed;
    return is_usable ? quote(arena, listing->lines.items[frame->line - 1]) : NULL;
}
