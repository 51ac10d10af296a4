/* Ways to lose a block in C++. */
#include "cases.h"

#include <map>
#include <stdexcept>
#include <vector>

CASE(clear_vector_of_pointers)
{
    std::vector<long *> values;
    values.reserve(8);
    OPAQUE(arguments);
    values.push_back(new long(1)); // @push_pointer
    std::vector<long *> *escaped = &values;
    OPAQUE(escaped);
    values.clear(); // @clear_vector
    OPAQUE(escaped);
    values.push_back(new long(2));
    OPAQUE(escaped);
    delete values[0];
}

static std::map<int, long *> entries;

/* Without optimisation, the address stays in a register that later calls save and restore. */
CASE(erase_from_map)
{
    entries[1] = new long(1);
    entries.erase(1); // @erase_entry
    entries[2] = nullptr;
}

__attribute__((noipa)) static void validate(const long *value)
{
    if (*value) // @use_before_throw
        throw std::range_error("invalid");
}

__attribute__((noipa)) static void parse_value()
{
    long *value = new long(1);
    validate(value);
    delete value;
}

CASE(throw_past_delete)
{
    try {
        parse_value();
    } catch (const std::exception &error) {
        puts(error.what());
    }
}
