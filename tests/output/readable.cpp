// Findings whose reports have to be short, and lead with these lines.
#include "cases.h"

#include <map>
#include <memory>
#include <pthread.h>
#include <set>
#include <string>
#include <vector>

using Settings = std::map<std::string, std::vector<std::string>>;
static void *volatile kept;

CASE(lose_nested_containers)
{
    Settings settings{{"hosts", {"a-name-that-needs-its-own-block.example"}}};
    auto *history = new std::vector<Settings>; // @history
    history->push_back(settings);              // @history_grows
}

struct Child;
struct Parent {
    std::shared_ptr<Child> child;
};
struct Child {
    std::shared_ptr<Parent> parent;
};

CASE(lose_shared_cycle)
{
    auto parent = std::make_shared<Parent>();
    parent->child = std::make_shared<Child>(); // @cycle_child
    parent->child->parent = parent;
}

CASE(erase_while_iterating)
{
    std::set<int> numbers{1, 2, 3};
    for (int number : numbers)
        if (number == 2)
            numbers.erase(number); // @erase_in_loop
}

static void *free_kept(void *unused)
{
    free(kept);
    return unused;
}

CASE(free_on_two_threads)
{
    pthread_t thread;
    kept = malloc(8);
    for (int i = 0; i < 2; i++) {
        pthread_create(&thread, nullptr, free_kept, nullptr);
        pthread_join(thread, nullptr);
    }
}

CASE(write_two_bytes_late)
{
    char *volatile flags = static_cast<char *>(malloc(1000));
    free(flags);
    flags[3] = flags[900] = 1; // NOLINT(clang-analyzer-unix.Malloc)
}

CASE(leave_stream_open)
{
    kept = fopen("/dev/null", "r"); // @open_stream
}

static void *xmalloc(size_t size)
{
    return malloc(size);
}

CASE(lose_through_wrapper)
{
    void **root = static_cast<void **>(malloc(sizeof *root));
    *root = strcpy(static_cast<char *>(xmalloc(20)), "some words"); // @through_wrapper
}

template <size_t Size> static void lose_sizes()
{
    kept = malloc(Size);
    if constexpr (Size > 1)
        lose_sizes<Size - 1>();
}

CASE(lose_at_forty_places)
{
    lose_sizes<40>();
    kept = nullptr;
}
