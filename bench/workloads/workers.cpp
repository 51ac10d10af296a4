// Workers that build records, and hand one batch in eight to their neighbour to free. The argument is the
// number of threads, which share the work.
#include <cstdio>
#include <cstdlib>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

struct Record {
    std::string name;
    std::map<int, std::string> fields;
};
using Batch = std::vector<std::unique_ptr<Record>>;

struct alignas(64) Mailbox {
    std::mutex mutex;
    Batch batch;
};

static Batch build_batch()
{
    Batch batch;
    for (int i = 0; i < 50; i++) {
        batch.push_back(
            std::make_unique<Record>(Record{"a record with the number " + std::to_string(i), {}}));
        for (int field = 0; field < 4; field++)
            batch.back()->fields[field] = std::string(20 + 10 * field, 'x');
    }
    return batch;
}

static void work(long batches, Mailbox &neighbour)
{
    for (long i = 0; i < batches; i++) {
        Batch batch = build_batch();
        if (i % 8 == 0) {
            std::lock_guard<std::mutex> lock(neighbour.mutex);
            batch.swap(neighbour.batch);
        }
    }
}

int main(int argc, char **argv)
{
    const long batches = 16000;
    long count = argc > 1 ? std::strtol(argv[1], nullptr, 10) : 1;
    std::vector<Mailbox> mailboxes(count / 2 + count % 2);
    std::vector<std::thread> threads;
    for (long i = 1; i < count; i++)
        threads.emplace_back(work, batches / count, std::ref(mailboxes[i / 2]));
    work(batches / count, mailboxes[0]);
    for (std::thread &thread : threads)
        thread.join();
    std::puts("done");
}
