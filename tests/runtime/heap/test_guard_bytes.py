"""Writes that the guard bytes, the header and the fill of freed blocks show."""
import pytest

from support import NO_READ_CHECKS, OPTIMISED, assert_at, case, checked, functions, only_error


@pytest.mark.native_only
@pytest.mark.parametrize("size, offset, kind", [
    (10, 10, "overflow"), (0, 0, "overflow"), (16, 31, "overflow"), (5000, 5000, "overflow"), (300000, 300010, "overflow"),
    (40 << 20, 40 << 20, "overflow"), (10, -1, "underflow"), (10, -4, "underflow"), (300000, -1, "underflow"),
    (10, -16, "damaged-header"), (10, -61, "damaged-header"),
])
def test_stray_write_is_found_by_free(size, offset, kind):
    result = checked(*NO_READ_CHECKS, *case("poke", *OPTIMISED), size, offset)
    error = only_error(result)
    assert (result.returncode, result.stdout) == (23, "went on\n")
    assert (error["kind"], error["block"]["number"], error["block"]["size"], error["exact"]) == (kind, 1, size, False)
    assert error["offset"] == (-64 if offset == -61 else offset)
    assert functions(error["block"]["allocated"]) == ["make", "poke", "main"]
    assert_at(error["block"]["allocated"], "make")
    assert_at(error["stack"], "poke_free")
    assert "{1}" in result.stderr and "dbgheap blame" in result.stderr


@pytest.mark.native_only
@pytest.mark.parametrize("name, found", [("overflow_then_realloc", "realloc()"), ("overflow_then_exit", "at exit")])
def test_overflow_is_found_on_other_occasions(name, found):
    result = checked(*NO_READ_CHECKS, *case(name, *OPTIMISED))
    assert only_error(result)["kind"] == "overflow" and found in result.stderr


def test_periodic_check_finds_damage_before_the_free():
    result = checked(*NO_READ_CHECKS, "--check-every=1", *case("long_write", *OPTIMISED), 24, 1)
    assert only_error(result)["kind"] == "overflow" and "periodic check" in result.stderr


@pytest.mark.parametrize("quarantine", ["512K", "0"])
@pytest.mark.parametrize("start, length, kind", [
    (0, 60, "overflow"), (0, 300, "overflow"), (24, 900, "overflow"), (-8, 8, "underflow"), (-40, 40, "underflow"),
    (-72, 72, "underflow"), (-100, 100, "underflow"),
])
def test_long_write_is_one_report_about_the_guilty_block(start, length, kind, quarantine):
    result = checked(*NO_READ_CHECKS, f"--quarantine={quarantine}", *case("long_write", *OPTIMISED), start, length)
    error = only_error(result)
    assert (error["kind"], error["block"]["number"], error["block"]["size"], error["count"]) == (kind, 21, 24, 1)
    assert error["offset"] == (start if start < 0 else 24)
    assert result.returncode == 23 and not result.report["leaks"]


@pytest.mark.native_only
@pytest.mark.parametrize("length, words", [(4100, "overflow: 4 bytes"), (8192, "overflow: at least")])
def test_length_that_cannot_be_known_is_a_lower_bound(length, words):
    assert words in only_error(checked(*NO_READ_CHECKS, *case("fill_an_aligned_block 4096 4096"), length))["message"]


@pytest.mark.parametrize("options, size, later", [([], 24, 0), ([], 24, 50000), ([], 200000, 10), (["--delay-free"], 24, 50000)])
def test_write_after_free(options, size, later):
    error = only_error(checked(*NO_READ_CHECKS, *options, *case("write_after_free", *OPTIMISED), size, later))
    assert (error["kind"], error["offset"], error["block"]["number"]) == ("use-after-free", 5, 1)
    assert_at(error["block"]["freed"], "early_free")


@pytest.mark.native_only
@pytest.mark.parametrize("size", [6000, 40000, 300000])
def test_large_block_is_verified_when_it_leaves_the_quarantine(size):
    error = only_error(checked(*NO_READ_CHECKS, *case("write_into_a_large_freed_block"), size))
    assert (error["kind"], error["offset"], error["block"]["number"]) == ("use-after-free", size // 2, 1)
    assert_at(error["stack"], "evict")


def test_write_through_a_pointer_from_before_realloc():
    assert only_error(checked(*NO_READ_CHECKS, *case("write_after_realloc", *OPTIMISED)))["kind"] == "use-after-free"
