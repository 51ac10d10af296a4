// A GoogleTest listener that fails each test which leaves more on the heap than it found.
#include <gtest/gtest.h>

#include <crtdbg.h>

#include <iostream>
#include <map>
#include <string>

class LeakListener : public testing::EmptyTestEventListener
{
    _CrtMemState before{};

    void OnTestStart(const testing::TestInfo &) override
    {
        _CrtMemCheckpoint(&before);
    }

    void OnTestEnd(const testing::TestInfo &test) override
    {
        _CrtMemState after, difference;
        _CrtMemCheckpoint(&after);
        // GoogleTest keeps the messages of a test that failed or was skipped on the heap.
        if (test.result()->total_part_count() > 0 || !_CrtMemDifference(&difference, &before, &after))
            return;
        _CrtMemDumpAllObjectsSince(&before);
        ADD_FAILURE_AT(test.file(), test.line())
            << "leaked " << static_cast<long>(difference.lTotalCount) << " bytes";
    }
};

TEST(Example, UsesContainers)
{
    std::map<int, std::string> names{{1, std::string(100, 'x')}};
    EXPECT_EQ(names[1].size(), 100U);
}

TEST(Example, Prints)
{
    EXPECT_TRUE(std::cout << "what the C++ library keeps for itself is no leak: " << 1.5 << std::endl);
}

TEST(Example, Leaks)
{
    EXPECT_NE(new int[10], nullptr);
}

int main(int argc, char **argv)
{
    testing::InitGoogleTest(&argc, argv);
    // The last listener hears of a test's end first, before its result is printed.
    testing::UnitTest::GetInstance()->listeners().Append(new LeakListener);
    return RUN_ALL_TESTS();
}
