"""Accesses that a guard page catches."""
import pytest

from support import assert_exact, case, checked, only_error

methods = pytest.mark.parametrize("method", ["--guard-method=auto", "--guard-method=mprotect"])


@methods
@pytest.mark.parametrize("words, kind, marker, offset, access", [
    ("poke 32 32", "overflow", "poke", 32, "write"), ("peek 32 40", "overflow", "peek", 40, "read"),
    ("peek 100000 100000", "overflow", "peek", 100000, "read"),
    ("write_after_free 24 0", "use-after-free", "late_write", 5, "write"), ("read_after_free", "use-after-free", "late_read", 5, "read")])
def test_guard_page_catches_the_access(method, words, kind, marker, offset, access):
    error = assert_exact(checked("--guard-pages", method, *case(words)), kind, marker, offset)
    assert error["access"] == access and bool(error["block"]["freed"]) == (kind == "use-after-free")


@pytest.mark.parametrize("choice, is_guarded", [("all", True), ("1", True), ("2", False), ("20..40", True), ("33..", False)])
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
