// Fills and empties the standard containers.
#include <cstdio>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

int main()
{
    size_t total = 0;
    for (int round = 0; round < 20; round++) {
        std::map<int, std::string> names;
        std::unordered_map<std::string, std::vector<int>> groups;
        std::list<std::shared_ptr<std::string>> queue;
        for (int n = 0; n < 50000; n++) {
            std::string name = "a name that is too long to be inline " + std::to_string(n % 5000);
            names[n * 7919 % 50021] = name;
            groups[name].push_back(n);
            queue.push_back(std::make_shared<std::string>(name));
            if (queue.size() > 1000)
                queue.pop_front();
        }
        total += names.size() + groups.size() + queue.size();
    }
    std::printf("%zu\n", total);
}
