/* Text and JSON for where a pointer is stored. */
#ifndef DH_COMMANDS_LOCATION_TEXT_H
#define DH_COMMANDS_LOCATION_TEXT_H

#include "base/json_writer.h"
#include "readers/describe_address.h"
#include "readers/type_inference.h"

struct dh_ptr_description {
    struct dh_ptr_location location;
    uint64_t address;
    const char *access; /* as from dh_write_member_path, or NULL */
    const char *field;
};

/* Whether it is in a global or local variable with a name. */
bool dh_is_in_variable(const struct dh_ptr_location *location);

struct dh_ptr_description dh_describe_pointer(struct dh_target *target, struct dh_heap *heap,
                                              struct dh_type_inference *inference,
                                              const struct dh_roots *roots,
                                              const struct dh_reference *reference);

/* "global cache.head", "block {7}->next", "block {7}+8", "local list.head of thread 12, frame #1, main" */
void dh_write_ptr_location(struct dh_text *out, const struct dh_ptr_description *description);

/* Opens an object with the same facts. The caller may add more, and closes it. */
void dh_json_open_ptr_location(struct dh_json *json, const struct dh_ptr_description *description);

#endif
