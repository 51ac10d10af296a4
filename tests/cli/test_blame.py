"""From damage to the line that did it."""
import resource

import pytest

from support import (DBGHEAP, NO_READ_CHECKS, OPTIMISED, assert_at, assert_clean, assert_exact, at, case, checked, dbgheap, file_line, limited,
                     only_error, run)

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
    assert only_error(result)["exact"] and "the translator did not check the whole run" in result.stderr


def test_blame_among_threads():
    assert_exact(checked(*NO_READ_CHECKS, *case("overflow_among_threads"), command="blame"), "overflow", "threaded", 10)


def test_blame_needs_no_second_run_for_a_bad_access():
    result = checked(*case("overflow_only_once"), command="blame")
    assert result.returncode == 23 and only_error(result)["exact"] and "run 2" not in result.stderr


def test_blame_with_signals_blocked():
    assert_exact(checked(*NO_READ_CHECKS, *case("overflow_with_signals_blocked"), command="blame"), "overflow", "while_blocked", 10)


def test_watched_block_can_be_used_properly():
    assert_clean(checked("--watch=1", *case("poke"), 13, 12))


def blame_with_file_as_input(path, *program):
    path.write_text("a\nb\n")
    return run("sh", "-c", '{ read -r line; exec "$@"; } < "$0"', path, DBGHEAP, "blame", *program)


def test_input_that_is_a_file_stays_one(tmp_path):
    assert at("if_file") in blame_with_file_as_input(tmp_path / "input", *case("overflow_if_input_is_a_file")).stderr
    assert at("input_kept") in blame_with_file_as_input(tmp_path / "input", *case("leak_by_kind_of_input 2")).stderr


def test_input_that_is_a_pipe_stays_one():
    assert at("input_kept") in dbgheap("blame", *case("leak_by_kind_of_input -1"), input="a").stderr


def test_leak_in_a_child_is_a_defect():
    result = dbgheap("blame", "--children", "sh", "-c", '"$@"; exit 0', "sh", *case("leak_by_kind_of_input -1"), input="a")
    assert result.returncode == 23 and "run it on the child" in result.stderr and "nothing to blame" not in result.stderr


def test_no_claim_about_leaks_that_were_not_checked():
    assert "no block was damaged, so" in dbgheap("blame", "--leaks=none", *case("leak_by_kind_of_input -1"), input="a").stderr


@pytest.mark.parametrize("flags", [(), OPTIMISED])
def test_unset_element_of_a_copied_array(flags):
    error = only_error(checked("--uninitialised", *case("branch_on_copy_of_unset_array 4000", *flags), command="blame"))
    assert_at(error["stack"], "unset_element")
    assert error["offset"] == 2800


def test_unset_neighbours_in_a_program_that_prints_its_pid():
    result = checked("--uninitialised", *case("print_pid_and_unset_neighbours"), command="blame")
    assert [(file_line(error["stack"][0]), error["offset"]) for error in result.report["errors"]] == [(at("first_flag"), 0), (at("second_flag"), 1)]


def test_output_that_cannot_be_compared_is_not_called_the_same():
    result = dbgheap("blame", "--uninitialised", *case("print_random_letters"))
    assert result.returncode == 0 and "it is not known" in result.stderr and "behaved the same" not in result.stderr


def test_unset_byte_is_named_even_if_its_read_is_not_seen():
    result = dbgheap("blame", "--uninitialised", *case("branch_on_unset_byte_in_child"))
    assert result.returncode == 23 and "byte at offset 2 of block" in result.stderr


def test_unset_byte_is_not_put_down_to_a_later_block_at_its_address():
    error = only_error(checked("--uninitialised", "--quarantine=4096", *case("branch_on_copy_after_reuse"), command="blame"))
    assert_at(error["stack"], "copy_after_reuse")
    assert error["block"] is None


def test_first_read_that_matters_is_named_though_the_byte_is_printed_later():
    error = only_error(checked("--uninitialised", *case("append_to_unset_string word"), command="blame"))
    assert at("append_to_unset") in [file_line(frame) for frame in error["stack"]]
