"""Programs behave as they do natively, whether or not they can be translated."""
import resource
from pathlib import Path

import pytest

from support import SHARED, assert_at, assert_same_as_native, case, checked, limited, must, only_error


def assert_checked_throughout(command):
    native = must(*command)
    result = checked("--exact", "--leaks=none", *command)
    assert native and result.stdout == native, result.stderr
    assert_at(only_error(result)["stack"], "still_checked")
    return result.report["summary"]["all_accesses_checked"]


@pytest.mark.parametrize("name", ["throw_through_frames", "jump_out_of_handler", "switch_to_heap_stack", "cancel_small_thread", "vfork_and_exec",
                                  "edit_context_of_fault", "profile_with_timer", "rewrite_code", "rewrite_code_that_ignored_its_arguments",
                                  "check_alignment_for_a_moment"])
def test_stays_translated(name):
    assert assert_checked_throughout(case(name))


def test_unloaded_code_is_forgotten():
    for answer in (1, 2):
        Path("answer.c").write_text(f"int answer(void) {{ return {answer}; }}")
        must("gcc", *SHARED, "answer.c", "-o", f"{answer}.so")
    assert assert_checked_throughout(case("load_other_library ./1.so ./2.so"))


def test_unknown_instruction_leaves_a_gap_that_is_reported():
    assert not assert_checked_throughout(case("return_far"))


@pytest.mark.parametrize("words", ["return_far_and_leave", "return_far_and_leave in_a_child"])
def test_gap_is_remembered_after_exec_and_after_a_child_ends(words):
    assert not checked("--exact", *case(words)).report["summary"]["all_accesses_checked"]


@pytest.mark.parametrize("name, limit, reason", [("limit_address_space", None, "limited its address space"), ("use_gs_register", None, "GS register"),
                                                 ("only_read_freed_block", limited(resource.RLIMIT_AS, 2 << 30), "ulimit -v")])
def test_falls_back_to_the_sample(name, limit, reason):
    result = assert_same_as_native(case(name), "--exact", "--error-exitcode=0", preexec_fn=limit)
    assert_at(only_error(result)["stack"], "sampled_again")
    summary = result.report["summary"]
    assert not summary["all_accesses_checked"] and reason in summary["unchecked"][0] and "only partly checked" in result.stderr
