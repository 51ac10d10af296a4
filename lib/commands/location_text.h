/* The words for a place where a pointer is kept. */
#ifndef DH_COMMANDS_LOCATION_TEXT_H
#define DH_COMMANDS_LOCATION_TEXT_H

#include "readers/describe_address.h"
#include "readers/type_inference.h"

struct dh_ptr_description {
    struct dh_ptr_location place;
    uint64_t address;
    const char *access; /* as from dh_write_access, or NULL */
    const char *field;
};

struct dh_ptr_description dh_word_place(struct dh_target *source, struct dh_heap *heap,
                                        struct dh_type_inference *inference, const struct dh_roots *roots,
                                        const struct dh_reference *holder);

/* "global cache.head", "block {7}->next", "block {7}+8", "the stack of thread 12, frame #1, main" */
void dh_write_place(struct dh_text *out, const struct dh_ptr_description *worded);

/* Its fields, without the braces. */
void dh_json_place_fields(struct dh_text *out, const struct dh_ptr_description *worded);

#endif
