"""From damage to the line that did it."""
import resource

import pytest

from support import NO_READ_CHECKS, OPTIMISED, assert_clean, assert_exact, case, checked, dbgheap, limited, only_error

WRITES = [
    ("poke 10 10", "overflow", "poke", 10), ("poke 13 13", "overflow", "poke", 13), ("poke 13 -1", "underflow", "poke", -1),
    ("poke 300000 300000", "overflow", "poke", 300000), ("wide_store", "overflow", "wide_store", 13),
    ("copy_too_much 101", "overflow", "copy", 100), ("copy_too_much 4000", "overflow", "copy", None),
    ("write_after_free 24 0", "use-after-free", "late_write", 5), ("write_after_free 24 50000", "use-after-free", "late_write", 5),
    ("read_properly_then_overflow", "overflow", "after_read", 13), ("read_too_much", "overflow", "read_too_much", 13)]


@pytest.mark.parametrize("flags", [(), OPTIMISED])
@pytest.mark.parametrize("words, kind, marker, offset", WRITES)
def test_blame_finds_the_write(flags, words, kind, marker, offset):
    result = checked(*NO_READ_CHECKS, *case(words, *flags), command="blame")
    if offset is None:  # a long memcpy may store its tail first
        offset = only_error(result)["offset"]
        assert 100 <= offset < 4000
    assert_exact(result, kind, marker, offset)
    assert "more than once" in result.stderr.splitlines()[0]


def test_blame_gives_each_run_the_same_input():
    assert_exact(checked(*NO_READ_CHECKS, *case("overflow_on_request"), command="blame", input="yes\n"), "overflow", "on_request", 10)
    clean = dbgheap("blame", *case("overflow_on_request"), input="no\n")
    assert clean.returncode == 0 and "no block was damaged" in clean.stderr


def test_blame_finds_a_block_whose_number_shifts():
    assert_exact(checked(*NO_READ_CHECKS, *case("overflow_with_shifting_number"), command="blame"), "overflow", "shifting", 10)


def test_without_the_translator_blame_guards_every_block_and_says_so():
    result = checked(*case("write_after_free 24 5000"), command="blame", preexec_fn=limited(resource.RLIMIT_AS, 4 << 30))
    assert only_error(result)["exact"] and "without the translator" in result.stderr


def test_blame_among_threads():
    assert_exact(checked(*NO_READ_CHECKS, *case("overflow_among_threads"), command="blame"), "overflow", "threaded", 10)


def test_blame_needs_no_second_run_for_a_bad_access():
    result = checked(*case("overflow_only_once"), command="blame")
    assert result.returncode == 23 and only_error(result)["exact"] and "run 2" not in result.stderr


def test_blame_with_signals_blocked():
    assert_exact(checked(*NO_READ_CHECKS, *case("overflow_with_signals_blocked"), command="blame"), "overflow", "while_blocked", 10)


def test_watched_block_can_be_used_properly():
    assert_clean(checked("--watch=1", *case("poke"), 13, 12))
