"""Which blocks are lost."""
import pytest

from support import OPTIMISED, assert_silently_clean, at, case, checked, file_line, functions


@pytest.mark.parametrize("name", ["use_libc", "hold_in_every_root"])
def test_is_clean(name):
    assert_silently_clean(checked(*case(name, *OPTIMISED)))


@pytest.mark.parametrize("ending", [[], ["exit"], ["_exit"], ["quick_exit"]])
def test_lost_block_however_the_program_ends(ending):
    result = checked(*case("lose", *OPTIMISED), *ending)
    leak, = result.report["leaks"]
    assert (result.returncode, leak["kind"], leak["blocks"], leak["bytes"], leak["numbers"]) == (23, "lost", 1, 24, [1])
    assert file_line(leak["allocated"][1]) == at("lose")


def test_cycle_has_one_lost_block_and_the_rest_indirect():
    report = checked(*case("lose_ring", *OPTIMISED)).report
    assert [(leak["kind"], leak["bytes"]) for leak in report["leaks"]] == [("lost", 16), ("indirect", 48), ("indirect", 32)]
    assert (report["summary"]["lost_blocks"], report["summary"]["lost_bytes"]) == (3, 96)


@pytest.mark.parametrize("name, function", [("lose_directory", "lose_directory"), ("lose_in_thread", "lose_one")])
def test_leak_that_is_easy_to_miss(name, function):
    leak, = checked(*case(name, *OPTIMISED)).report["leaks"]
    assert function in functions(leak["allocated"])
