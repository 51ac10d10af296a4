#include "readers/demangle.h"

#include "base/basics.h"
#include "base/strings.h"

#include <ctype.h>
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

static const char *without_version(struct dh_arena *arena, const char *name)
{
    return strchr(name, '@') ? dh_copy_string(arena, name, strcspn(name, "@")) : name;
}

const char *dh_demangle(struct dh_arena *arena, const char *name, bool is_type)
{
    /* Loaded on demand: linking it would slow the start of every run. */
    static char *(*demangler)(const char *name, char *buffer, size_t *size, int *status);
    name = without_version(arena, name);
    if (!is_type && strncmp(name, "_Z", 2) != 0)
        return name;
    void *library = demangler ? NULL : dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_LOCAL);
    if (library)
        *(void **)&demangler = dlsym(library, "__cxa_demangle");
    char *readable = demangler ? demangler(name, NULL, NULL, NULL) : NULL;
    const char *copy = readable ? dh_copy_string(arena, readable, strlen(readable)) : name;
    free(readable);
    return copy;
}

static int nesting_change(char character)
{
    return (character == '<' || character == '(') - (character == '>' || character == ')');
}

/* The comma or closing bracket that ends the argument at `at`. */
static const char *argument_end(const char *at)
{
    for (int depth = 0; *at && (depth || (*at != ',' && nesting_change(*at) >= 0)); at++)
        depth += nesting_change(*at);
    return at;
}

const char *dh_first_template_argument(struct dh_arena *arena, const char *name)
{
    const char *start = strchr(name, '<');
    const char *end = start ? argument_end(++start) : NULL;
    while (end > start && end[-1] == ' ')
        end--;
    return end > start ? dh_copy_string(arena, start, (size_t)(end - start)) : NULL;
}

static size_t prefix_length(const char *text, const char *const *prefixes)
{
    while (*prefixes && !dh_starts_with(text, *prefixes))
        prefixes++;
    return *prefixes ? strlen(*prefixes) : 0;
}

static const char *without_tags(struct dh_arena *arena, const char *name)
{
    static const char *const namespaces[] = {"::__cxx11", "::__1", "::_V2", "::__ndk1", NULL};
    char *copy = dh_alloc(arena, strlen(name) + 1, 1);
    for (char *out = copy; *name;) {
        size_t length = prefix_length(name, namespaces);
        if (length && name[length] == ':')
            name += length;
        else if (dh_starts_with(name, "[abi:") && strchr(name, ']'))
            name = strchr(name, ']') + 1;
        else
            *out++ = *name++;
    }
    return copy;
}

/* Skips the template arguments at `at` if they are all defaults, up to the closing bracket. */
static const char *past_defaults(const char *at)
{
    static const char *const defaults[] = {", std::allocator<",
                                           ", std::char_traits<",
                                           ", std::less<",
                                           ", std::hash<",
                                           ", std::equal_to<",
                                           ", std::default_delete<",
                                           ", (__gnu_cxx::_Lock_policy)",
                                           NULL};
    const char *end = at;
    while (prefix_length(end, defaults))
        end = argument_end(end + 1);
    return *end == '>' ? end : at;
}

static void replace_all(char *text, const char *long_form, const char *short_form)
{
    for (char *at = text; (at = strstr(at, long_form));) {
        memmove(at + strlen(short_form), at + strlen(long_form), strlen(at + strlen(long_form)) + 1);
        memcpy(at, short_form, strlen(short_form)); /* NOLINT(bugprone-not-null-terminated-result) */
    }
}

const char *dh_short_name(struct dh_arena *arena, const char *name)
{
    static const char *const aliases[][2] = {{" >", ">"},
                                             {"std::basic_string<char>", "std::string"},
                                             {"std::basic_string<wchar_t>", "std::wstring"},
                                             {"std::basic_string_view<char>", "std::string_view"},
                                             {"std::basic_ostream<char>", "std::ostream"},
                                             {"std::basic_istream<char>", "std::istream"},
                                             {"std::string::basic_string", "std::string::string"},
                                             {"(anonymous namespace)::", ""}};
    if (!strpbrk(name, ":["))
        return name;
    name = without_tags(arena, name);
    char *copy = dh_alloc(arena, strlen(name) + 1, 1);
    for (char *out = copy; *(name = past_defaults(name));)
        *out++ = *name++;
    for (size_t i = 0; i < DH_COUNT(aliases); i++)
        replace_all(copy, aliases[i][0], aliases[i][1]);
    return copy;
}

/* Skips an operator's name, whose brackets must not count as nesting. */
static const char *past_operator(const char *at)
{
    at += strlen("operator");
    if (dh_starts_with(at, "()"))
        return at + 2;
    return at + (*at == ' ' ? strcspn(at, "(<") : strspn(at, "<>=!+-*/%&|^~[],"));
}

const char *dh_function_base_name(struct dh_arena *arena, const char *name)
{
    const char *start = name;
    const char *arguments = NULL;
    const char *at = name;
    for (int depth = 0; *at && (depth || *at != '(' || dh_starts_with(start, "decltype")); at++) {
        if (!depth && dh_starts_with(at, "operator") && !isalnum(at[strlen("operator")])) {
            at = past_operator(at);
            return dh_copy_string(arena, start, (size_t)(at - start));
        }
        if (!depth && *at == ' ' && at[1] != '(')
            start = at + 1;
        if (!depth)
            arguments = *at == '<' ? at : NULL;
        depth += nesting_change(*at);
    }
    return at > start ? dh_copy_string(arena, start, (size_t)((arguments ? arguments : at) - start)) : name;
}
