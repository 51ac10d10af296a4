"""Accesses that a guard page catches."""
from pathlib import Path

import pytest

from support import assert_exact, at, case, checked, dbgheap, file_line, kinds, only_error

methods = pytest.mark.parametrize("method", ["--guard-method=auto", "--guard-method=mprotect"])
both_modes = pytest.mark.parametrize("mode", ["--guard-pages=sample", "--exact"])


@methods
@pytest.mark.parametrize("choice", ["--guard-pages", "--quiet"])
@pytest.mark.parametrize("words, kind, marker, offset, access", [
    ("poke 32 32", "overflow", "poke", 32, "write"), ("peek 32 40", "overflow", "peek", 40, "read"),
    ("peek 100000 100000", "overflow", "peek", 100000, "read"),
    ("write_after_free 24 0", "use-after-free", "late_write", 5, "write"), ("read_after_free", "use-after-free", "late_read", 5, "read")])
def test_guard_page_catches_the_access(method, choice, words, kind, marker, offset, access):
    error = assert_exact(checked(choice, method, *case(words)), kind, marker, offset)
    assert error["access"] == access and bool(error["block"]["freed"]) == (kind == "use-after-free")


@pytest.mark.native_only
@pytest.mark.parametrize("choice, is_guarded", [("all", True), ("1", True), ("2", False), ("20..40", True), ("32..32", True), ("33..", False),
                                                ("..31", False), ("sample", True), ("off", False)])
def test_choice_of_guarded_blocks(choice, is_guarded):
    assert only_error(checked(f"--guard-pages={choice}", *case("poke"), 32, 32))["exact"] == is_guarded


def test_slack_before_the_page_has_guard_bytes():
    error = only_error(checked("--guard-pages", *case("poke"), 10, 10))
    assert (error["kind"], error["offset"], int(error["block"]["address"], 16) % 16) == ("overflow", 10, 0)


@methods
def test_many_guarded_blocks_work_or_fall_back(method):
    result = checked("--guard-pages", method, *case("overflow_last_of_many"), 200000)
    error = only_error(result)
    assert error["block"]["number"] == 200000 and result.stderr.count("notice:") == (not error["exact"])


def test_guard_page_hides_no_other_mistake():
    assert kinds(checked(*case("write_at_both_ends"))) == ["overflow", "underflow"]
    errors = checked(*case("read_then_write_after_free")).report["errors"]
    assert [(error["access"], file_line(error["stack"][0])) for error in errors] == [("read", at("read_first")), ("write", at("write_second"))]


@pytest.mark.native_only
@pytest.mark.parametrize("size, offset", [(32, -65), (32, -100), (32, -1080), (5000, -200), (300000, -200)])
def test_write_that_jumps_over_the_header(size, offset):
    error = only_error(checked(*case("poke"), size, offset))
    assert (error["kind"], error["offset"]) == ("underflow", offset) and "1 byte written" in error["message"]
    assert_exact(checked(*case("poke"), size, offset, command="blame"), "underflow", "poke", offset)


def test_loop_through_many_guard_pages_is_one_error():
    assert_exact(checked(*case("run_through_the_neighbours")), "overflow", "long_loop", 10)


def test_two_mistakes_at_neighbouring_guard_pages_are_two_errors():
    errors = checked(*case("misread_two_neighbours")).report["errors"]
    assert [(error["kind"], file_line(error["stack"][0])) for error in errors] == [
        ("use-after-free", at("first_neighbour")), ("overflow", at("second_neighbour"))]


def lines_and_counts(result):
    return [(file_line(error["stack"][0]), error["count"]) for error in result.report["errors"]]


@both_modes
def test_overflows_of_two_neighbours_are_two_errors(mode):
    result = checked(mode, *case("overflow_two_neighbours"))
    assert lines_and_counts(result) == [(at("overflow_one"), 1), (at("overflow_another"), 1)]
    assert [(error["block"]["number"], error["offset"]) for error in result.report["errors"]] == [(1, 16), (2, 16)]


@both_modes
def test_suppressed_overflow_hides_no_other(mode):
    Path("rules").write_text(f"{{\nfirst\nMemcheck:Addr1\nfun:terminate\nsrc:{at('terminate_first')}\n}}\n")
    result = checked(mode, "--suppressions=rules", *case("overflow_two_neighbours_in_one_function"))
    assert (only_error(result)["block"]["number"], result.report["summary"]["suppressed_errors"]) == (2, 1)


@both_modes
@pytest.mark.parametrize("size", [112, 100000])
def test_each_line_that_misuses_a_block_is_reported(mode, size):
    result = checked(mode, *case("misuse_one_block_on_many_lines"), size)
    assert (result.returncode, lines_and_counts(result)) == (23, [(at("many_reads"), 100), (at("one_write"), 1), (at("last_read"), 1)])


@both_modes
def test_bad_library_call_hides_no_later_access(mode):
    errors = checked(mode, *case("read_after_bad_library_calls")).report["errors"]
    assert [error["function"] for error in errors] == ["memcpy", None, "printf", None, "write", None]


def test_write_at_the_guard_page_hides_none_before_it():
    assert [error["offset"] for error in checked(*case("overflow_into_the_page_and_the_slack")).report["errors"]] == [40, 10]


@both_modes
def test_errors_at_one_line_are_one_report_with_a_count(mode):
    result = checked(mode, *case("read_at_many_depths"))
    assert only_error(result)["count"] == 12 and result.stderr.count("use after free") == 1 and "12 times" in result.stderr


@both_modes
def test_far_read_names_the_nearest_block(mode):
    assert_exact(checked(mode, *case("peek 20 40000")), "overflow", "peek", 40000)


@pytest.mark.native_only
@pytest.mark.parametrize("later", [0, 40000])
def test_report_says_if_the_address_had_other_owners(later):
    result = checked("--guard-pages", *case("read_long_after_free"), later)
    error = only_error(result)
    assert error["address_reused"] == (error["block"]["number"] != 1) == ("other owners" in result.stderr)
    assert error["address_reused"] == bool(later)


@methods
def test_late_stack_is_sampled_and_the_choice_repeats(method):
    results = [checked(method, *case("read_after_free_late_in_the_run")) for _ in range(2)]
    assert_exact(results[0], "use-after-free", "late_in_the_run", 3)
    assert results[0].stdout == "-35\n" and results[0].report["summary"] == results[1].report["summary"]
    assert results[0].report["summary"]["guarded_blocks"] < 10000


@pytest.mark.native_only
@pytest.mark.parametrize("count, is_guarded", [(1, True), (8, True), (9, False)])
def test_first_eight_blocks_of_a_late_call_site_are_sampled(count, is_guarded):
    assert only_error(checked(*case("overflow_at_a_late_call_site"), count))["exact"] == is_guarded


@pytest.mark.native_only
@pytest.mark.parametrize("forks, keeps_pages", [(16, True), (100, False)])
def test_old_samples_expire_in_a_program_that_forks_often(forks, keeps_pages):
    result = checked(*case("overflow_after_many_forks"), forks)
    errors = sorted((error["block"]["number"], error["kind"], error["offset"], error["exact"]) for error in result.report["errors"])
    assert [error[1:] for error in errors] == [("overflow", 32, keeps_pages), ("overflow", 32, True)] and errors[0][0] == 11
    assert (int(result.stdout) > 500) == keeps_pages


@pytest.mark.native_only
def test_children_share_the_sample_but_a_new_stack_is_covered():
    *children, last, _ = checked("--children", "--leaks=none", *case("read_after_free_in_the_last_of_many_children")).reports
    assert (children[0]["summary"]["guarded_blocks"], children[-1]["summary"]["guarded_blocks"]) == (1, 0)
    assert [file_line(error["stack"][0]) for error in last["errors"]] == [at("late_read")]


def test_each_line_is_reported_in_a_child_too():
    assert dbgheap("run", "sh", "-c", '"$@"; true', "sh", *case("misuse_one_block_on_many_lines 112")).stderr.count("use after free") == 3


@pytest.mark.native_only
def test_clean_run_says_what_it_covered():
    result = checked(*case("poke 10 0"))
    assert (result.report["summary"]["allocated_blocks"], result.report["summary"]["guarded_blocks"]) == (2, 2)
    assert "guard pages on 2 of 2 blocks (--exact" in result.stderr


@pytest.mark.parametrize("options", [[], ["--guard-pages=off"]])
@pytest.mark.parametrize("words, kind", [("65536", "double-free"), ("300000", "double-free"), ("20000000", "double-free"), ("65536 30000", "use-after-free"),
                                         ("300000 0", "use-after-free"), ("4000000 2000000", "use-after-free"), ("20000000 19999999", "use-after-free")])
def test_large_block_is_remembered(words, kind, options):
    error = only_error(checked(*options, *case(f"misuse_a_large_block_much_later {words}")))
    assert (error["kind"], error["block"]["number"], file_line(error["block"]["freed"][0])) == (kind, 1, at("large_free"))
