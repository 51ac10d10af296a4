"""From damage to the line that did it: guard pages, watch and blame; and failing allocations."""
import shlex
from pathlib import Path

import pytest

from support import ON_PATH, OPTIMISED, assert_clean, build, checked, dbgheap, line_of, only_error, own_line, run

methods = pytest.mark.parametrize("method", ["--guard-method=auto", "--guard-method=mprotect"])


def assert_exact(result, kind, marker, offset):
    error = only_error(result)
    assert (error["kind"], error["exact"], error["offset"]) == (kind, True, offset), result.stderr
    assert own_line(error["stack"], "bugs.c") == line_of("bugs.c", marker)
    assert own_line(error["block"]["allocated"], "bugs.c") == line_of("bugs.c", "make")
    assert result.returncode == 23 and f"bugs.c:{line_of('bugs.c', marker)}" in result.stderr
    return error


@methods
@pytest.mark.parametrize("case, kind, marker, offset, access", [
    ("poke 32 32", "overflow", "poke", 32, "write"), ("peek 32 40", "overflow", "peek", 40, "read"),
    ("peek 100000 100000", "overflow", "peek", 100000, "read"),
    ("write_after_free 24 0", "use-after-free", "late_write", 5, "write"), ("read_after_free", "use-after-free", "late_read", 5, "read")])
def test_guard_page_catches_the_access(method, case, kind, marker, offset, access):
    error = assert_exact(checked("--guard-pages", method, build("bugs.c"), *case.split()), kind, marker, offset)
    assert error["access"] == access and bool(error["block"]["freed"]) == (kind == "use-after-free")


@pytest.mark.parametrize("choice, is_guarded", [("all", True), ("1", True), ("2", False), ("20..40", True), ("33..", False)])
def test_choice_of_guarded_blocks(choice, is_guarded):
    assert only_error(checked(f"--guard-pages={choice}", build("bugs.c"), "poke", 32, 32))["exact"] == is_guarded


def test_slack_before_the_page_has_guard_bytes():
    error = only_error(checked("--guard-pages", build("bugs.c"), "poke", 10, 10))
    assert (error["kind"], error["offset"], int(error["block"]["address"], 16) % 16) == ("overflow", 10, 0)


@methods
def test_many_guarded_blocks_work_or_fall_back(method):
    result = checked("--guard-pages", method, build("bugs.c"), "overflow_last_of_many", 200000)
    error = only_error(result)
    assert error["block"]["number"] == 200000 and result.stderr.count("notice:") == (not error["exact"])


WRITES = [
    ("poke 10 10", "overflow", "poke", 10), ("poke 13 13", "overflow", "poke", 13), ("poke 13 -1", "underflow", "poke", -1),
    ("poke 300000 300000", "overflow", "poke", 300000), ("wide_store", "overflow", "wide_store", 13),
    ("copy_too_much 101", "overflow", "copy", 100), ("copy_too_much 4000", "overflow", "copy", None),
    ("write_after_free 24 0", "use-after-free", "late_write", 5), ("write_after_free 24 50000", "use-after-free", "late_write", 5),
    ("read_properly_then_overflow", "overflow", "after_read", 13), ("read_too_much", "overflow", "read_too_much", 13)]


@pytest.mark.parametrize("flags", [(), OPTIMISED])
@pytest.mark.parametrize("case, kind, marker, offset", WRITES)
def test_blame_finds_the_write(flags, case, kind, marker, offset):
    result = checked(build("bugs.c", *flags), *case.split(), command="blame")
    if offset is None:  # a long memcpy may store its tail first
        offset = only_error(result)["offset"]
        assert 100 <= offset < 4000
    assert_exact(result, kind, marker, offset)
    assert "more than once" in result.stderr.splitlines()[0]


def test_blame_gives_each_run_the_same_input():
    assert_exact(checked(build("bugs.c"), "overflow_on_request", command="blame", input="yes\n"), "overflow", "on_request", 10)
    clean = dbgheap("blame", build("bugs.c"), "overflow_on_request", input="no\n")
    assert clean.returncode == 0 and "no block was damaged" in clean.stderr


def test_blame_finds_a_block_whose_number_shifts():
    assert_exact(checked(build("bugs.c"), "overflow_with_shifting_number", command="blame"), "overflow", "shifting", 10)


def test_blame_among_threads():
    assert_exact(checked(build("bugs.c"), "overflow_among_threads", command="blame"), "overflow", "threaded", 10)


def test_blame_says_when_the_bug_does_not_recur():
    result = checked(build("bugs.c"), "overflow_only_once", command="blame")
    assert result.returncode == 23 and "did not recur" in result.stderr and not only_error(result)["exact"]


def test_blame_says_when_signals_are_blocked():
    assert "blocks signals" in dbgheap("blame", build("bugs.c"), "overflow_with_signals_blocked").stderr


def test_watched_block_can_be_used_properly():
    assert_clean(checked("--watch=1", build("bugs.c"), "poke", 13, 12))


@pytest.mark.parametrize("handler, output", [((), "thrown\n"), (("handler",), "handler\nallocated\n")])
def test_failing_new(handler, output):
    program = build("bugs.cpp")
    (number,) = checked("--show-reachable", program, "new_once").report["leaks"][0]["numbers"]
    assert dbgheap("run", f"--fail-alloc={number}", program, "new_once", *handler).stdout == output


def test_failing_malloc_sets_errno_once():
    assert_clean(checked("--fail-alloc=1", build("bugs.c"), "fail_first"))


@pytest.mark.parametrize("jobs", [1, 4])
def test_sweep_lists_the_bad_paths(jobs):
    result = checked(f"--jobs={jobs}", "--timeout", 5, build("bugs.c"), "error_paths", command="sweep")
    paths = result.report["bad_paths"]
    assert result.returncode == 23 and "sweep 6/6, 4 bad" in result.stderr
    assert [path["outcome"] for path in paths] == ["crash", "leak", "heap error", "hang"]
    for path, marker in zip(paths, ["unchecked", "leaks_first", "frees_twice", "hangs"]):
        assert f"bugs.c:{line_of('bugs.c', marker)}" in path["stack"] and path["command"] in result.stdout
    assert "double free" in run(*shlex.split(paths[2]["command"]), env=ON_PATH).stderr


def test_sweep_of_sound_error_paths_passes_and_leaves_nothing(tmp_path):
    result = dbgheap("sweep", "cat", input="text\n", env={"TMPDIR": str(tmp_path), "LC_ALL": "C"})
    assert result.returncode == 0 and "0 bad paths among" in result.stdout and not list(Path().iterdir())
