// What is stopped in, and stepped through.
#include "cases.h"

#include <memory>
#include <pthread.h>
#include <string>
#include <sys/wait.h>
#include <unistd.h>
#include <vector>

static void look_here()
{
}

CASE(allocate_and_use)
{
    char *text = static_cast<char *>(malloc(123)); // @step_malloc
    text[0] = 1;                                   // @step_first
    text[122] = 2;                                 // @step_second
    std::vector<long> numbers(55);                 // @step_vector
    if (*arguments)                                // @step_if
        text[123] = 3;                             // @step_overflow
    free(text);                                    // @step_free
}

CASE(allocate_many_sizes)
{
    for (size_t i = 0; i < 200000; i++)
        free(malloc(i % 1000)); // @many_sizes
}

struct Load {
    char bytes[1000];
};

// NOLINTBEGIN(misc-unused-parameters,performance-unnecessary-value-param): the debugger reads them
static void take(Load &load, Load *&pointer, const std::unique_ptr<Load> &unique,
                 std::shared_ptr<Load> shared, std::string &text, std::vector<char> &bytes)
{
    look_here(); // @take_values
}
// NOLINTEND(misc-unused-parameters,performance-unnecessary-value-param)

CASE(hold_in_every_way)
{
    auto unique = std::make_unique<Load>();
    Load *pointer = unique.get();
    std::string text(299, 'x');
    std::vector<char> bytes(400);
    take(*unique, pointer, unique, std::make_shared<Load>(), text, bytes);
}

static void *churn(void *unused)
{
    for (int i = 0; i < 30000; i++)
        free(malloc(10));
    return unused;
}

CASE(race_for_a_number)
{
    pthread_t threads[4];
    for (pthread_t &thread : threads)
        pthread_create(&thread, nullptr, churn, nullptr);
    for (pthread_t thread : threads)
        pthread_join(thread, nullptr);
}

CASE(crash_beside_a_block)
{
    char *volatile block = static_cast<char *>(malloc(123));
    block[0] = 1;
    block = nullptr;
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference)
    block[0] = 1; // @real_crash
}

CASE(read_after_free_here)
{
    volatile char *block = static_cast<char *>(malloc(123));
    free(const_cast<char *>(block));
    char byte = block[5]; // @late_read_here
    printf("%x\n", byte); // @after_late_read
}

CASE(lose_after_copying_the_name)
{
    std::string name(program_invocation_name);
    void *volatile block = malloc(77); // @after_name
    block = nullptr;
}

CASE(reuse_an_address)
{
    static void *volatile stale;
    for (int i = 0; i < 50000; i++)
        free(stale = malloc(48));
    look_here(); // @after_reuse
}

struct Widget {
    char bytes[321];
    Widget();
};

Widget::Widget()
{
    bytes[0] = 1; // @in_constructor
}

CASE(end_lines_with_calls)
{
    std::vector<char> bytes;
    bytes.resize(1234);          // @ending_resize
    Widget *widget = new Widget; // @ending_new
    char *text = strdup("text"); // @ending_strdup
    free(text);                  // @ending_free
    free(text);                  // @ending_free_again
    delete widget;               // @ending_delete
    look_here();                 // @ending_last
}

CASE(damage_and_wait)
{
    char *volatile block = static_cast<char *>(malloc(8));
    block[8] = 1;
    look_here(); // @damaged_here
    look_here(); // @after_damaged
}

CASE(fault_in_a_library)
{
    static char zeros[64];
    char *block = static_cast<char *>(malloc(64));
    free(block);
    memcpy(zeros, block, sizeof zeros); // @library_fault
    look_here();                        // @after_library_fault
}

CASE(allocate_in_a_child)
{
    int status = 0;
    if (!fork()) {
        free(malloc(1));
        _exit(0);
    }
    wait(&status);
    printf("child %d\n", status);
}

struct Visitor {
    std::vector<char> notes = std::vector<char>(1000);
};

struct Lobby {
    std::vector<std::unique_ptr<Visitor>> visitors;
    std::string motto = std::string(199, 'x');
};

struct Ticket {
    Ticket *next;
    char text[80];
};

static void serve(Visitor *borrowed) // NOLINT(misc-unused-parameters): the debugger reads it
{
    look_here(); // @serving
}

CASE(keep_everything_in_locals)
{
    Lobby lobby;
    Ticket *ticket = static_cast<Ticket *>(calloc(1, sizeof(Ticket)));
    ticket->next = static_cast<Ticket *>(calloc(1, sizeof(Ticket)));
    lobby.visitors.reserve(3);
    for (int i = 0; i < 3; i++)
        lobby.visitors.push_back(std::make_unique<Visitor>());
    serve(lobby.visitors[0].get());
    free(ticket->next);
    free(ticket);
}
