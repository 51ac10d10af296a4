/* Correct programs that are hard to translate. Each prints what it saw, and then reads past a block, to show
 * that it is still being checked. */
#include "cases.h"

#include <asm/prctl.h>
#include <csetjmp>
#include <csignal>
#include <cstdint>
#include <dlfcn.h>
#include <pthread.h>
#include <stdexcept>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>

static void read_past_block()
{
    char *block = static_cast<char *>(calloc(1, 5));
    volatile char byte = block[5]; // @still_checked
    (void)byte;
    free(block);
}

struct announcer {
    ~announcer()
    {
        puts("unwound");
    }
};

CASE(throw_through_frames)
{
    try {
        announcer local;
        throw std::runtime_error("thrown");
    } catch (const std::exception &error) {
        puts(error.what());
    }
    read_past_block();
}

static sigjmp_buf jump_target;

CASE(jump_out_of_handler)
{
    signal(SIGUSR1, [](int) { siglongjmp(jump_target, 4); });
    int value = sigsetjmp(jump_target, 1);
    printf("%d\n", value);
    if (!value)
        raise(SIGUSR1);
    read_past_block();
}

static ucontext_t caller, coroutine;

CASE(switch_to_heap_stack)
{
    getcontext(&coroutine);
    coroutine.uc_stack = {malloc(1 << 16), 0, 1 << 16};
    coroutine.uc_link = &caller;
    makecontext(
        &coroutine,
        [] {
            swapcontext(&coroutine, &caller);
            read_past_block();
        },
        0);
    for (int i = 0; i < 2; i++)
        printf("%d\n", swapcontext(&caller, &coroutine));
    free(coroutine.uc_stack.ss_sp);
}

CASE(cancel_small_thread)
{
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, PTHREAD_STACK_MIN + 8192);
    pthread_t thread;
    pthread_create(
        &thread, &small,
        [](void *) -> void * {
            announcer local;
            read_past_block();
            for (;;)
                pause();
        },
        nullptr);
    pthread_cancel(thread);
    void *result;
    pthread_join(thread, &result);
    printf("%d\n", result == PTHREAD_CANCELED);
}

CASE(vfork_and_exec)
{
    if (vfork() == 0) // NOLINT
        _exit(execl("/bin/echo", "echo", "child", nullptr));
    int status;
    wait(&status);
    printf("%d %d\n", status, system("exit 3")); // NOLINT
    read_past_block();
}

extern "C" char faulty_load[], after_faulty_load[];

/* The handler sees the instruction and the registers, changes one, and skips the instruction. */
CASE(edit_context_of_fault)
{
    struct sigaction action = {};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t *info, void *context) {
        greg_t *saved = static_cast<ucontext_t *>(context)->uc_mcontext.gregs;
        printf("%d %p %lld %lld\n", saved[REG_RIP] == (greg_t)faulty_load, info->si_addr, saved[REG_RAX],
               saved[REG_EFL] & 0x8C1);
        saved[REG_RAX] = 42;
        saved[REG_RIP] = (greg_t)after_faulty_load;
    };
    sigaction(SIGSEGV, &action, nullptr);
    for (uint64_t address : {0x10UL, 0xDEAD0000DEAD0000UL}) {
        long value = 5;
        __asm__ volatile("cmp $6, %0\nfaulty_load: mov (%1), %0\nafter_faulty_load: adc $0, %0"
                         : "+a"(value)
                         : "r"(address)
                         : "cc");
        printf("%ld\n", value);
    }
    read_past_block();
}

static volatile int samples, foreign_samples;

CASE(profile_with_timer)
{
    struct sigaction action = {};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t *, void *context) {
        dl_find_object module;
        greg_t pc = static_cast<ucontext_t *>(context)->uc_mcontext.gregs[REG_RIP];
        foreign_samples += _dl_find_object(reinterpret_cast<void *>(pc), &module) != 0;
        samples++;
    };
    sigaction(SIGALRM, &action, nullptr);
    itimerval often = {{0, 200}, {0, 200}};
    setitimer(ITIMER_REAL, &often, nullptr);
    for (char text[32]; samples < 500;)
        snprintf(text, sizeof text, "%f", samples / 7.0);
    printf("%d\n", foreign_samples);
    read_past_block();
}

/* The second library gets the address of the first. */
CASE(load_other_library)
{
    for (int i = 0; i < 2; i++) {
        void *library = dlopen(arguments[i], RTLD_NOW);
        printf("%d\n", reinterpret_cast<int (*)()>(dlsym(library, "answer"))());
        dlclose(library);
    }
    read_past_block();
}

static unsigned char *map_code(int protection, int flags = MAP_PRIVATE | MAP_ANONYMOUS, int fd = -1)
{
    return static_cast<unsigned char *>(mmap(nullptr, 4096, protection, flags, fd, 0));
}

static void write_code(unsigned char *to, unsigned char answer)
{
    const unsigned char code[] = {0xB8, answer, 0, 0, 0, 0xC3}; // mov $answer, %eax; ret
    for (size_t i = 0; i < sizeof code; i++)
        to[i] = code[i];
}

CASE(rewrite_code)
{
    int fd = memfd_create("code", 0);
    CHECK(ftruncate(fd, 4096) == 0);
    unsigned char *in_place = map_code(PROT_READ | PROT_WRITE | PROT_EXEC);
    unsigned char *toggled = map_code(PROT_NONE);
    unsigned char *alias = map_code(PROT_READ | PROT_WRITE, MAP_SHARED, fd);
    unsigned char *aliased = map_code(PROT_READ | PROT_EXEC, MAP_SHARED, fd);
    for (unsigned char answer = 1; answer < 4; answer++) {
        mprotect(toggled, 4096, PROT_READ | PROT_WRITE);
        for (unsigned char *code : {in_place, toggled, alias})
            write_code(code, answer);
        mprotect(toggled, 4096, PROT_READ | PROT_EXEC);
        for (unsigned char *code : {in_place, toggled, aliased})
            printf("%d\n", reinterpret_cast<int (*)()>(code)());
    }
    read_past_block();
}

/* The first version makes RCX and the flags look dead. */
CASE(rewrite_code_that_ignored_its_arguments)
{
    unsigned char *code = map_code(PROT_READ | PROT_WRITE | PROT_EXEC);
    for (const char *version : {"\x31\xC9\x31\xC0\x90\x90\xC3", "\x48\x89\xC8\x83\xD0\0\xC3"}) {
        memcpy(code, version, 7); // xor %ecx, %ecx; xor %eax, %eax; and then: mov %rcx, %rax; adc $0, %eax
        long result, argument = 40;
        __asm__ volatile("lea -128(%%rsp), %%rsp; stc; call *%2; lea 128(%%rsp), %%rsp"
                         : "=a"(result), "+c"(argument)
                         : "d"(code)
                         : "cc");
        printf("%ld\n", result);
    }
    read_past_block();
}

CASE(check_alignment_for_a_moment)
{
    unsigned char *code = map_code(PROT_READ | PROT_WRITE | PROT_EXEC);
    // pushf; xorl $AC, (%rsp); popf; and a jump to the same again
    memcpy(code + 1, "\x9C\x81\x34\x24\0\0\4\0\x9D\xEB\0\x9C\x81\x34\x24\0\0\4\0\x9D\xC3", 21);
    reinterpret_cast<void (*)()>(code + 1)();
    puts("survived");
    read_past_block();
}

CASE(read_in_generated_code)
{
    unsigned char *code = map_code(PROT_READ | PROT_WRITE | PROT_EXEC);
    memcpy(code, "\x8A\x47\x05\xC3", 4); // mov 5(%rdi), %al; ret
    void *block = malloc(5);
    reinterpret_cast<void (*)(void *)>(code)(block);
    free(block);
}

/* These end the translation. What follows must run natively, and the sample must take over. */

static void read_freed_block()
{
    char *block = static_cast<char *>(malloc(16));
    free(block);
    volatile char byte = block[0]; // @sampled_again
    printf("%d\n", byte * 0);
}

CASE(limit_address_space)
{
    rlimit limit = {1L << 31, 1L << 31};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    free(malloc(1 << 28));
    read_freed_block();
}

CASE(use_gs_register)
{
    static long word = 12;
    long value;
    syscall(SYS_arch_prctl, ARCH_SET_GS, &word);
    __asm__ volatile("mov %%gs:0, %0" : "=r"(value));
    printf("%ld\n", value);
    read_freed_block();
}

CASE(only_read_freed_block)
{
    read_freed_block();
}

/* This leaves the cache only until the next heap call. */
static void leave_cache()
{
    __asm__ volatile(
        "lea -128(%%rsp), %%rsp; mov %%cs, %%eax; push %%rax; lea 1f(%%rip), %%rax; push %%rax; lretq\n"
        "1: lea 128(%%rsp), %%rsp"
        :
        :
        : "rax");
}

CASE(return_far)
{
    leave_cache();
    puts("back");
    read_past_block();
}

CASE(return_far_and_leave)
{
    if (*arguments && fork() != 0) {
        wait(nullptr);
        return;
    }
    leave_cache();
    if (!*arguments)
        execl("/bin/true", "true", nullptr);
    _exit(0);
}
