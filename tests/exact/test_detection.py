"""What --exact finds, and what it says about its own coverage."""
import re

import pytest

from support import LINKED, VALGRIND, assert_at, at, case, checked, kinds, only_error, run

SIZES = [7, 16, 1001, 70000, 3 << 20, 40 << 20]


@pytest.mark.parametrize("how, size, options", [
    *(("malloc", size, ()) for size in SIZES), *((how, size, ()) for how in ("grown", "shrunk", "aligned") for size in SIZES[::2]),
    ("calloc", 33, ()), ("valloc", 33, ()), ("malloc", 33, ("--parallel",)), ("malloc", 33, ("--delay-free",)), ("malloc", 33, ("--stacks=1",))])
def test_reads_around_and_inside_every_kind_of_block(how, size, options):
    result = checked("--exact", *options, *case(f"read_around_block {how} {size}"))
    errors = result.report["errors"]
    assert [(error["kind"], error["offset"]) for error in errors] == [("overflow", size), ("underflow", -1), ("use-after-free", size // 2)]
    for error, marker in zip(errors, ("read_padding", "read_header", "read_freed_middle")):
        assert_at(error["stack"], marker)
        assert (error["access"], error["access_size"], error["block"]["size"]) == ("read", 1, size)
    assert result.returncode == 23 and result.report["summary"]["all_accesses_checked"]


@pytest.mark.parametrize("name, kind, marker", [
    ("count_in_freed_block", "use-after-free", "count_freed"), ("run_past_neighbours", "overflow", "read_on"),
    ("unlock_freed_mutex", "use-after-free", "unlock_freed"), ("copy_out_of_small_block", "overflow", "copy_too_much"),
    ("read_in_thread", "overflow", "read_elsewhere")])
def test_one_bug_is_one_error(name, kind, marker):
    result = checked("--exact", *case(name))
    assert only_error(result)["kind"] == kind
    assert_at(only_error(result)["stack"], marker)
    assert "to stop there:  dbgheap gdb --exact" in result.stderr


def test_child_is_checked():
    result = checked("--exact", *case("read_in_child"))
    assert result.returncode == 23 and at("read_elsewhere") in result.stderr


def test_generated_code_is_checked():
    assert kinds(checked("--exact", *case("read_in_generated_code"))) == ["overflow"]


def test_linked_program_takes_the_option_from_the_environment():
    assert at("read_elsewhere") in run(*case("read_in_thread", *LINKED), env={"DBGHEAP_OPTIONS": "exact"}).stderr


def test_valgrind_front_end_is_exact_by_default():
    assert re.search(rf"Invalid read of size 1\n.*{at('read_elsewhere')}", run(VALGRIND, *case("read_in_thread")).stderr)


def test_summary_claims_only_what_was_checked():
    native, exact, partial = (checked(*options, "true") for options in ((), ("--exact",), ("--exact", "--check-calls=no")))
    assert [result.report["summary"]["all_accesses_checked"] for result in (native, exact, partial)] == [False, True, False]
    assert "--exact" in native.stderr and "every load and store checked" in exact.stderr and "only partly checked" in partial.stderr


def test_instruction_with_endless_errors_is_no_longer_checked():
    report = checked("--exact", *case("read_all_of_freed_block")).report
    assert [error["count"] for error in report["errors"]] == [100000, 1]
    assert_at(report["errors"][1]["stack"], "read_once_more")
    assert "100,000 bad accesses" in report["summary"]["unchecked"][0]
