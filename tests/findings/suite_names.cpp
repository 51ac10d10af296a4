// Leaks in functions whose names differ between an inlined call and a real one.
#include <functional>
#include <memory>
#include <string>
#include <vector>

static void *volatile sink;

namespace
{
struct Parser {
    template <typename T> void read(T size) const
    {
        sink = new std::vector<std::string>(size, std::string(40, 'x'));
    }
    void operator()() const &
    {
        sink = std::make_unique<long>(1).release();
    }
};
} // namespace

namespace testing
{
__attribute__((noinline)) void run(void (*test)())
{
    test();
    sink = nullptr;
}
} // namespace testing

static void ends_in_a_bad_delete()
{
    sink = new int[3];
    ::operator delete(sink);
}

int main()
{
    static void (*volatile test)() = ends_in_a_bad_delete;
    testing::run(test);
    Parser().read(3);
    Parser()();
    std::function<void()> task = [] { sink = new char[7]; };
    task();
    sink = nullptr;
}
