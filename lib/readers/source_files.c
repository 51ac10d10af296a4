#include "readers/source_files.h"

#include "base/basics.h"
#include "base/procfs.h"
#include "base/text.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SOURCE_FILE_MAX = 16 << 20, QUOTE_MAX = 120 };

struct source_file {
    DH_ARRAY(const char *) lines;
    time_t changed;
};

const char *dh_relative_path(struct dh_target *target, struct dh_arena *arena, const struct dh_frame *frame)
{
    if (!target->working_directory) {
        char *directory = dh_alloc(target->arena, PATH_MAX + 1, 1);
        if (getcwd(directory, PATH_MAX) && directory[1])
            directory[strlen(directory)] = '/';
        target->working_directory = directory;
    }
    const char *here = target->working_directory;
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

static struct source_file *read_source_file(struct dh_arena *arena, const char *path)
{
    struct source_file *source_file = DH_ARENA_NEW(arena, struct source_file);
    struct stat status;
    size_t size = 0;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return source_file;
    char *text = dh_read_file(arena, path, SOURCE_FILE_MAX, &size);
    source_file->changed = status.st_mtime;
    while (text)
        DH_PUSH(arena, &source_file->lines) = strsep(&text, "\n");
    return source_file;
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

const char *dh_source_line(struct dh_target *target, struct dh_arena *arena, const struct dh_frame *frame,
                           const struct dh_file *built)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", frame->directory ? frame->directory : "", frame->file);
    void **known = dh_map_at(target->arena, &target->source_files, dh_hash_string(0, path) >> 1);
    if (!*known)
        *known = read_source_file(target->arena, path);
    const struct source_file *source_file = *known;
    bool is_usable =
        (size_t)frame->line <= source_file->lines.count && source_file->changed <= built->changed;
    return is_usable ? quote(arena, source_file->lines.items[frame->line - 1]) : NULL;
}
