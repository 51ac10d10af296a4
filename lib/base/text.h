/* A string builder for output, and a decoder for text files. Text that came from the user's program must go
 * through one of the escaping functions. */
#ifndef DH_BASE_TEXT_H
#define DH_BASE_TEXT_H

#include "base/arena.h"

#include <inttypes.h>

/* Set `arena` and leave the rest zero. The text collects in `data`, which is NUL-terminated. */
struct dh_text {
    struct dh_arena *arena;
    char *data;
    size_t length;
    size_t capacity;
    bool color;
    bool in_full; /* --full-stacks: fold no frames and shorten no names */
    /* Optional. Receives the text in pieces as it grows, so that long output needs little memory. */
    void (*sink)(void *context, const char *data, size_t length);
    void *context;
};

void dh_put_bytes(struct dh_text *text, const char *bytes, size_t length);
void dh_put(struct dh_text *text, const char *string);
void dh_printf(struct dh_text *text, const char *format, ...) __attribute__((format(printf, 2, 3)));
void dh_text_flush(struct dh_text *text);
/* A new string in the arena, for when one format makes all of it. */
char *dh_sprintf(struct dh_arena *arena, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* For a terminal: control characters and bytes that are not UTF-8 become \xNN. */
void dh_put_escaped(struct dh_text *text, const char *string);
/* In double quotes, with the escapes of JSON. */
void dh_put_quoted(struct dh_text *text, const char *string);
/* For the content of an XML or HTML element or attribute. */
void dh_put_markup(struct dh_text *text, const char *string);
/* One word that a shell reads back unchanged. */
void dh_put_shell_word(struct dh_text *text, const char *word);
/* A command line, from a NULL-terminated argument vector. */
void dh_put_shell_words(struct dh_text *text, char *const *words);

/* "1 block", "2 blocks". */
void dh_put_count(struct dh_text *text, uint64_t count, const char *noun);

enum dh_color { DH_COLOR_PLAIN, DH_COLOR_ERROR, DH_COLOR_GOOD, DH_COLOR_NAME, DH_COLOR_FAINT };
void dh_set_color(struct dh_text *text, enum dh_color color);

/* Whether output to `fd` should have colour: it is a terminal, and NO_COLOR is not set. */
bool dh_wants_color(int fd);

/* Converts UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, to NUL-terminated UTF-8. Line endings
 * become '\n', and other white space becomes ' '. A NUL in the file is kept, so use *length rather than
 * strlen. */
char *dh_normalize_text(struct dh_arena *arena, const uint8_t *bytes, size_t size, size_t *length);

#endif
