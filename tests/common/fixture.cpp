// A heap with one of everything, for the commands to look at. Each block has a size of its own.
// The program then obeys commands: its arguments first, then the lines of its input.
#include <dbgint.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <pthread.h>
#include <semaphore.h>
#include <sys/wait.h>
#include <unistd.h>

namespace shapes
{
struct Circle {
    virtual ~Circle() = default;
    char padding[112];
};
} // namespace shapes

struct Node {
    long id;
    void *next;
};

struct {
    long count;
    void *items[4];
} registry;
thread_local void *per_thread;
shapes::Circle *circle;
char *text;
char *dangling;
Node *gained;
static sem_t thread_ready;

extern "C" __attribute__((noinline)) void *make(size_t size)
{
    return calloc(1, size); // @fixture_make
}

extern "C" __attribute__((noinline)) void lose()
{
    Node *lost = static_cast<Node *>(make(101));
    lost->next = make(102);
}

extern "C" __attribute__((noinline)) void scrub()
{
    volatile char zeroes[16384] = {};
}

extern "C" void *hold_in_thread(void *)
{
    void *volatile held = make(107);
    scrub();
    sem_post(&thread_ready);
    for (;;)
        pause();
    return held;
}

extern "C" __attribute__((noinline)) void build_fixture()
{
    lose();
    Node *first = static_cast<Node *>(make(103));
    first->next = static_cast<char *>(make(104)) + 16;
    registry.items[2] = first;
    per_thread = make(106);
    circle = new shapes::Circle;
    text = strcpy(static_cast<char *>(make(108)), "hello \033[31m\xff\"<b>");
    dangling = static_cast<char *>(make(109));
    free(dangling); // @free
}

extern "C" __attribute__((noinline)) void grow(long count)
{
    while (count--) {
        Node *node = static_cast<Node *>(malloc(sizeof *node));
        node->next = gained;
        gained = node;
    }
}

// Where debuggers stop.
extern "C" __attribute__((noinline)) void ready()
{
    puts("ready");
    fflush(stdout);
}

static void obey(const char *command, char **argv)
{
    if (strncmp(command, "grow", 4) == 0)
        grow(strtol(command + 4, nullptr, 10));
    else if (strcmp(command, "overflow") == 0)
        text[108] = 1; // @overflow
    else if (strcmp(command, "smash") == 0)
        memset(pHdr(text), 0x41, 24);
    else if (strcmp(command, "cycle") == 0)
        pHdr(registry.items[2])->pBlockHeaderNext = pHdr(text);
    else if (strcmp(command, "release") == 0)
        free(text); // @release
    else if (strcmp(command, "abort") == 0)
        abort();
    else if (strcmp(command, "exit") == 0)
        exit(0);
    else if (strcmp(command, "fork") == 0 && fork() != 0)
        _exit(wait(nullptr) < 0);
    else if (strcmp(command, "exec") == 0)
        execl(argv[0], argv[0], "grow7", "exit", nullptr);
}

int main(int, char **argv)
{
    build_fixture();
    void *volatile on_stack = make(105);
    pthread_t thread;
    sem_init(&thread_ready, 0, 0);
    pthread_create(&thread, nullptr, hold_in_thread, nullptr);
    sem_wait(&thread_ready);
    char line[64];
    for (char **word = argv + 1;; word += *word != nullptr) {
        scrub();
        ready();
        if (!*word && scanf("%63s", line) != 1)
            return !on_stack;
        obey(*word ? *word : line, argv);
    }
}
