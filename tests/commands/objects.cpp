// Blocks whose types come from vtables and from the standard allocators.
#include <cstdio>
#include <list>
#include <map>
#include <memory>
#include <vector>

namespace app
{
struct Shape {
    virtual ~Shape() = default;
};
struct Circle : Shape {
    std::vector<double> points = std::vector<double>(100);
};
struct Scene {
    std::map<int, std::shared_ptr<Circle>> circles;
    std::list<long> history = std::list<long>(500);
    std::unique_ptr<Shape> selected{new Circle};
};
} // namespace app

static app::Scene *scene;

int main()
{
    scene = new app::Scene;
    for (int i = 0; i < 50; i++)
        scene->circles[i] = std::make_shared<app::Circle>();
    std::puts("ready");
    std::fflush(stdout);
    std::getchar();
}
