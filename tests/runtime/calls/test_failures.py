"""Allocations that are made to fail, and programs whose malloc is not ours."""
import pytest

from support import LINKED, SHARED, assert_clean, at, build, case, checked, dbgheap, run


@pytest.mark.parametrize("handler, output", [((), "thrown\n"), (("handler",), "handler\nallocated\n")])
def test_failing_new(handler, output):
    program = build("new_and_delete.cpp")
    (number,) = checked("--show-reachable", program, "new_once").report["leaks"][0]["numbers"]
    assert dbgheap("run", f"--fail-alloc={number}", program, "new_once", *handler).stdout == output


def test_failing_malloc_sets_errno_once():
    assert_clean(checked("--fail-alloc=1", *case("fail_first")))


def test_forked_child_does_not_inherit_the_failure():
    assert_clean(checked("--fail-alloc=1", *case("fail_only_in_the_parent")))


def test_program_with_its_own_malloc():
    result = dbgheap("run", build("own_malloc.c"))
    assert (result.returncode, result.stdout) == (2, "ran\n")
    assert "its own malloc" in result.stderr and "no leaks" not in result.stderr


def test_deep_bound_plugin_that_brings_dbgheap_shares_the_hosts_malloc():
    result = run(*case("deep_bind"), build("plugin.c", *SHARED, *LINKED))
    assert result.returncode == 0 and "nothing was checked" in result.stderr


def test_negative_size_is_a_notice():
    result = checked(*case("ask_for_a_negative_size -3"))
    assert_clean(result)
    assert result.stderr.count("-3 bytes") == 1 and at("make") in result.stderr
