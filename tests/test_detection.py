"""What `dbgheap run` finds in programs that were not built for it."""
import signal

import pytest

from support import OPTIMISED, assert_clean, build, checked, functions, line_of, only_error, own_line


def bugs():
    return build("bugs.c", *OPTIMISED)


@pytest.mark.parametrize("size, offset, kind", [
    (10, 10, "overflow"), (0, 0, "overflow"), (16, 31, "overflow"), (5000, 5000, "overflow"), (300000, 300010, "overflow"),
    (40 << 20, 40 << 20, "overflow"), (10, -1, "underflow"), (10, -4, "underflow"), (300000, -1, "underflow"),
    (10, -16, "damaged-header"), (10, -61, "damaged-header"),
])
def test_stray_write_is_found_by_free(size, offset, kind):
    result = checked(bugs(), "poke", size, offset)
    error = only_error(result)
    assert (result.returncode, result.stdout) == (23, "went on\n")
    assert (error["kind"], error["block"]["number"], error["block"]["size"], error["exact"]) == (kind, 1, size, False)
    assert error["offset"] == (-64 if offset == -61 else offset)
    assert functions(error["block"]["allocated"]) == ["make", "poke", "main"]
    assert own_line(error["block"]["allocated"], "bugs.c") == line_of("bugs.c", "make")
    assert own_line(error["stack"], "bugs.c") == line_of("bugs.c", "poke_free")
    assert "{1}" in result.stderr and "dbgheap blame" in result.stderr


@pytest.mark.parametrize("case, found", [("overflow_then_realloc", "realloc()"), ("overflow_then_exit", "at exit")])
def test_overflow_is_found_on_other_occasions(case, found):
    result = checked(bugs(), case)
    assert only_error(result)["kind"] == "overflow" and found in result.stderr


def test_periodic_check_finds_damage_before_the_free():
    result = checked("--check-every=1", bugs(), "long_write", 24, 1)
    assert only_error(result)["kind"] == "overflow" and "periodic check" in result.stderr


@pytest.mark.parametrize("quarantine", ["512K", "0"])
@pytest.mark.parametrize("start, length, kind", [
    (0, 60, "overflow"), (0, 300, "overflow"), (24, 900, "overflow"), (-8, 8, "underflow"), (-40, 40, "underflow"),
    (-72, 72, "underflow"), (-100, 100, "underflow"),
])
def test_long_write_is_one_report_about_the_guilty_block(start, length, kind, quarantine):
    result = checked(f"--quarantine={quarantine}", bugs(), "long_write", start, length)
    error = only_error(result)
    assert (error["kind"], error["block"]["number"], error["block"]["size"], error["count"]) == (kind, 21, 24, 1)
    assert error["offset"] == (start if start < 0 else 24)
    assert result.returncode == 23 and not result.report["leaks"]


@pytest.mark.parametrize("options, size, later", [([], 24, 0), ([], 24, 50000), ([], 200000, 10), (["--delay-free"], 24, 50000)])
def test_write_after_free(options, size, later):
    error = only_error(checked(*options, bugs(), "write_after_free", size, later))
    assert (error["kind"], error["offset"], error["block"]["number"]) == ("use-after-free", 5, 1)
    assert own_line(error["block"]["freed"], "bugs.c") == line_of("bugs.c", "early_free")


def test_write_through_a_pointer_from_before_realloc():
    assert only_error(checked(bugs(), "write_after_realloc"))["kind"] == "use-after-free"


@pytest.mark.parametrize("options", [[], ["--quarantine=0"], ["--delay-free"], ["--guard-pages"]])
def test_double_free(options):
    result = checked(*options, bugs(), "free_twice")
    error = only_error(result)
    assert (error["kind"], result.stdout) == ("double-free", "went on\n")
    assert own_line(error["block"]["freed"], "bugs.c") == line_of("bugs.c", "first_free")
    assert own_line(error["stack"], "bugs.c") == line_of("bugs.c", "second_free")


def test_realloc_of_a_freed_block():
    assert only_error(checked(bugs(), "realloc_freed"))["kind"] == "double-free"


@pytest.mark.parametrize("index, words", list(enumerate(["on the stack", "a global", "offset 8 of block {1}", "wild", "0xDD"])))
def test_free_of_what_is_no_block(index, words):
    result = checked(bugs(), "free_no_block", index)
    error = only_error(result)
    assert error["kind"] == "invalid-free" and words in error["message"] and result.stdout == "went on\n"
    assert (error["block"] is not None) == (index == 2)


@pytest.mark.parametrize("case", ["new_then_free", "malloc_then_delete", "array_then_delete", "new_then_array_delete", "delete_through_base"])
def test_mismatch(case):
    result = checked(build("bugs.cpp"), case)
    assert only_error(result)["kind"] == "mismatched-free" and not result.report["leaks"]
    assert functions(only_error(result)["stack"]) == [case, "main"]


@pytest.mark.parametrize("ending", [[], ["exit"], ["_exit"], ["quick_exit"]])
def test_lost_block_however_the_program_ends(ending):
    result = checked(bugs(), "lose", *ending)
    leak, = result.report["leaks"]
    assert (result.returncode, leak["kind"], leak["blocks"], leak["bytes"], leak["numbers"]) == (23, "lost", 1, 24, [1])
    assert leak["allocated"][1]["line"] == line_of("bugs.c", "lose")


def test_cycle_has_one_lost_block_and_the_rest_indirect():
    report = checked(bugs(), "lose_ring").report
    assert [(leak["kind"], leak["bytes"]) for leak in report["leaks"]] == [("lost", 16), ("indirect", 48), ("indirect", 32)]
    assert (report["summary"]["lost_blocks"], report["summary"]["lost_bytes"]) == (3, 96)


@pytest.mark.parametrize("case, function", [("lose_directory", "lose_directory"), ("lose_in_thread", "lose_one")])
def test_leak_that_is_easy_to_miss(case, function):
    leak, = checked(bugs(), case).report["leaks"]
    assert function in functions(leak["allocated"])


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_inlined_calls_are_expanded_and_demangled(compiler):
    leak, = checked(build("bugs.cpp", *OPTIMISED, "-std=c++17", "-fsized-deallocation", compiler=compiler), "lose_inlined").report["leaks"]
    assert [(frame["function"], frame["line"]) for frame in leak["allocated"][:2]] == [
        ("shop::Cart::fill(int)", line_of("bugs.cpp", "inlined")), ("lose_inlined", line_of("bugs.cpp", "inliner"))]


@pytest.mark.parametrize("case", ["use_the_library", "every_operator", "run_out_of_memory"])
def test_correct_cxx_is_clean(case):
    assert_clean(checked(build("bugs.cpp"), case))


def test_floods_are_counted_not_repeated():
    result = checked(bugs(), "flood")
    assert [(error["kind"], error["count"]) for error in result.report["errors"]] == [("overflow", 20000), ("double-free", 20000)]
    leak, = result.report["leaks"]
    assert leak["blocks"] == 1000000 and leak["numbers"] == list(range(1, 101))
    assert len(result.stderr.splitlines()) < 50


@pytest.mark.parametrize("state, words", [("freed", "0xDD"), ("new", "0xCD")])
def test_crash_names_the_fill_and_checks_the_heap(state, words):
    result = checked(bugs(), "follow_stale_pointer", state)
    crash, overflow = result.report["errors"]
    assert (result.returncode, crash["kind"], overflow["kind"]) == (-signal.SIGSEGV, "crash", "overflow")
    assert crash["stack"][0]["line"] == line_of("bugs.c", "crash") and words in result.stderr


@pytest.mark.parametrize("number", [signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT])
def test_program_dies_by_the_same_signal(number):
    result = checked(bugs(), "die", int(number))
    assert result.returncode == -number and "die" in functions(only_error(result)["stack"])


def test_stack_overflow_is_reported():
    result = checked(bugs(), "exhaust_stack")
    assert result.returncode == -signal.SIGSEGV and "exhaust_stack" in functions(only_error(result)["stack"])
