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

int main()
{
    Parser().read(3);
    Parser()();
    std::function<void()> task = [] { sink = new char[7]; };
    task();
    sink = nullptr;
}
