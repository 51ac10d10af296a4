"""A watch does not change what system calls do."""
import signal

import pytest

from debugging import both, debug, stops, where
from support import assert_at, assert_same_as_native, at, case, checked, kinds, only_error

CASES = ["let_the_kernel_write", "wait_for_mutexes_in_the_block", "write_while_another_thread_receives", "cancel_a_receiver",
         "keep_other_threads_waiting", "use_the_block_with_signals_blocked", "handle_sigsys_beside_a_watch"]
OPTIONS = ("--watch=1", "--leaks=none")


@pytest.mark.parametrize("name", CASES)
def test_calls_work_and_the_block_stays_watched(name):
    assert kinds(assert_same_as_native(case(name), *OPTIONS)) == []
    error = only_error(checked(*OPTIONS, *case(name), "then overflow"))
    assert error["exact"]
    assert_at(error["stack"], "after_system_calls")


def test_programs_own_sigsys_is_still_fatal():
    assert assert_same_as_native(case("die_of_sigsys_beside_a_watch"), *OPTIONS).returncode == -signal.SIGSYS


def test_overflow_by_any_call_is_caught():
    assert_at(only_error(checked(*OPTIONS, *case("let_the_kernel_overflow")))["stack"], "kernel_overflow")


@both
def test_in_a_debugger(debugger):
    output = debug(debugger, ["dbgheap watch 1", "run", *where(debugger)], *case("wait_for_mutexes_in_the_block overflow"))
    assert stops(output) == [at("after_system_calls")], output


def test_watch_that_is_set_among_running_threads():
    commands = [f"break {at('before_late_block')}", "run", "python gdb.execute(f\"dbgheap watch {int(gdb.parse_and_eval('_lRequestCurr'))}\")", "continue"]
    assert stops(debug("gdb", [*commands, *where("gdb")], *case("watch_after_libc_has_a_helper_thread overflow"))) == [at("after_system_calls")]
