"""Programs that die by a signal."""
import signal

import pytest

from support import OPTIMISED, at, case, checked, file_line, functions, only_error


@pytest.mark.parametrize("state, words", [("freed", "0xDD"), ("new", "0xCD")])
def test_crash_names_the_fill_and_checks_the_heap(state, words):
    result = checked(*case("follow_stale_pointer", *OPTIMISED), state)
    crash, overflow = result.report["errors"]
    assert (result.returncode, crash["kind"], overflow["kind"]) == (-signal.SIGSEGV, "crash", "overflow")
    assert file_line(crash["stack"][0]) == at("crash") and words in result.stderr


@pytest.mark.parametrize("number", [signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT])
def test_program_dies_by_the_same_signal(number):
    result = checked(*case("die", *OPTIMISED), int(number))
    assert result.returncode == -number and "die" in functions(only_error(result)["stack"])


def test_stack_overflow_is_reported():
    result = checked(*case("exhaust_stack", *OPTIMISED))
    assert result.returncode == -signal.SIGSEGV and "exhaust_stack" in functions(only_error(result)["stack"])
