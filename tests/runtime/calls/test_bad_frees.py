"""Frees that are wrong in themselves."""
import pytest

from support import OPTIMISED, assert_at, case, checked, functions, kinds, only_error


@pytest.mark.parametrize("options", [[], ["--quarantine=0"], ["--delay-free"], ["--guard-pages"]])
def test_double_free(options):
    result = checked(*options, *case("free_twice", *OPTIMISED))
    error = only_error(result)
    assert (error["kind"], result.stdout) == ("double-free", "went on\n")
    assert_at(error["block"]["freed"], "first_free")
    assert_at(error["stack"], "second_free")


def test_realloc_of_a_freed_block():
    assert only_error(checked(*case("realloc_freed", *OPTIMISED)))["kind"] == "double-free"


@pytest.mark.parametrize("index, words", list(enumerate(["on the stack", "a global", "offset 8 of block {1}", "wild", "0xDD"])))
def test_free_of_what_is_no_block(index, words):
    result = checked(*case("free_no_block", *OPTIMISED), index)
    error = only_error(result)
    assert error["kind"] == "invalid-free" and words in error["message"] and result.stdout == "went on\n"
    assert (error["block"] is not None) == (index == 2)


@pytest.mark.parametrize("name", ["new_then_free", "malloc_then_delete", "array_then_delete", "new_then_array_delete", "delete_through_base",
                                  "delete_with_another_alignment"])
def test_mismatch(name):
    result = checked(*case(name))
    assert only_error(result)["kind"] == "mismatched-free" and not result.report["leaks"]
    assert functions(only_error(result)["stack"]) == [name, "main"]


@pytest.mark.parametrize("size, errors", [(32, 0), (31, 2), (33, 2)])
def test_sized_free_is_checked(size, errors):
    result = checked(*case("free_with_a_size"), size)
    assert kinds(result) == ["mismatched-free"] * errors and "destructor" not in result.stderr


@pytest.mark.parametrize("pages", ["off", "all"])
@pytest.mark.parametrize("alignment", [32, 64, 128])
def test_aligned_free_is_checked(alignment, pages):
    errors = checked(f"--guard-pages={pages}", *case("free_with_an_alignment"), alignment).report["errors"]
    assert [error["message"].endswith(f"64 but went to free_aligned_sized() with alignment {alignment}") for error in errors] == [True] * (alignment != 64)


def test_floods_are_counted_not_repeated():
    result = checked(*case("flood", *OPTIMISED))
    assert [(error["kind"], error["count"]) for error in result.report["errors"]] == [("overflow", 20000), ("double-free", 20000)]
    leak, = result.report["leaks"]
    assert leak["blocks"] == 1000000 and leak["numbers"] == list(range(1, 101))
    assert len(result.stderr.splitlines()) < 50
