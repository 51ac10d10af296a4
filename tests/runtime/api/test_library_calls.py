"""The buffers of library calls are checked to the byte."""
import ctypes

import pytest

from support import LINKED, assert_same_as_native, assert_clean, at, case, checked, file_line, kinds, only_error, rows_of

ROWS = [row for row in rows_of("library_calls.c", "call_the_library") if hasattr(ctypes.CDLL(None), row[1])]
FORTIFIED = ("-O2", "-D_FORTIFY_SOURCE=2")


@pytest.mark.parametrize("line, function, access", ROWS)
def test_one_character_too_many(line, function, access, pytestconfig):
    result = checked("--leaks=none", *case(f"call_the_library {line} 1"))
    error = only_error(result)
    assert (error["kind"], error["access"], error["exact"]) == ("overflow", access, True)
    assert error["offset"] == error["block"]["size"] and result.stdout.endswith("went on\n")
    if pytestconfig.getoption("--exact"):  # it may see the access inside libc first
        assert f"library_calls.c:{line}" in map(file_line, error["stack"])
    else:
        assert error["function"] == function and error["stack"][function == "vsprintf"]["line"] == line


@pytest.mark.parametrize("options", [[], ["--guard-pages=off"]])
@pytest.mark.parametrize("flags", [(), FORTIFIED])
def test_as_many_as_fit(flags, options):
    for line, *_ in ROWS:
        assert kinds(assert_same_as_native(case(f"call_the_library {line} 0", *flags), "--leaks=none", *options)) == [], line


@pytest.mark.native_only
@pytest.mark.parametrize("function", ["memcpy", "strcpy", "printf", "sprintf", "fread", "read"])
def test_fortified_forms_and_blocks_without_a_guard_page(function):
    line = next(line for line, name, _ in ROWS if name == function)
    assert only_error(checked("--leaks=none", "--guard-pages=off", *case(f"call_the_library {line} 1", *FORTIFIED)))["function"] == function


def test_what_touches_nothing_is_no_error():
    assert_clean(checked(*case("touch_nothing")))


def test_conversions_give_their_results():
    assert_clean(checked(*case("convert_strings_in_blocks")))


@pytest.mark.parametrize("options", [[], ["--guard-pages=off"]])
@pytest.mark.parametrize("words, kind, function, marker, offset", [
    ("copy_within_a_block 0", "overlap", "memcpy", "overlapping_memcpy", 2), ("copy_within_a_block 1", "overlap", "strcpy", "overlapping_strcpy", 0),
    ("copy_a_freed_string", "use-after-free", "strdup", "strdup_freed", 0), ("copy_to_before_a_block", "underflow", "memcpy", "copy_before", -2)])
def test_other_kinds(words, kind, function, marker, offset, options):
    error = only_error(checked(*options, *case(words)))
    assert (error["kind"], error["function"], file_line(error["stack"][0]), error["offset"]) == (kind, function, at(marker), offset)


@pytest.mark.native_only
@pytest.mark.parametrize("options, exact", [([], False), (["--check-calls"], True), (["--guard-pages=sample"], True)])
def test_linked_program_finds_its_damage_itself_unless_asked(options, exact):
    result = checked(*options, *case("copy_too_much 120", "-Wl,--no-as-needed", *LINKED))
    assert only_error(result)["exact"] == exact
