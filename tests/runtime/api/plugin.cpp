// The same entry points as plugin.c, on new and delete.
#include <cstddef>

extern "C" void *plugin_allocate(std::size_t size)
{
    return new char[size];
}

extern "C" void plugin_free(void *block)
{
    delete[] static_cast<char *>(block);
}
