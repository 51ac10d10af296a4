"""Programs that die by a signal."""
import json
import signal
import time
from pathlib import Path

import pytest

from support import NO_READ_CHECKS, OPTIMISED, at, case, checked, file_line, full_pipe, functions, only_error, server, wait_until_asleep


@pytest.mark.native_only
@pytest.mark.parametrize("state, words", [("freed", "0xDD"), ("new", "0xCD")])
def test_crash_names_the_fill_and_checks_the_heap(state, words):
    result = checked(*NO_READ_CHECKS, *case("follow_stale_pointer", *OPTIMISED), state)
    crash, overflow = result.report["errors"]
    assert (result.returncode, crash["kind"], overflow["kind"]) == (-signal.SIGSEGV, "crash", "overflow")
    assert file_line(crash["stack"][0]) == at("crash") and words in result.stderr


@pytest.mark.parametrize("address", ["0", "0x4141414141414141"])
def test_fill_in_an_unrelated_register_is_not_blamed(address):
    assert "0xCD" not in only_error(checked(*case("crash_beside_a_fill"), address))["message"]


@pytest.mark.native_only
def test_crash_near_a_block_names_it():
    assert "past the end of block {1}" in only_error(checked(*NO_READ_CHECKS, *case("crash_past_a_block")))["message"]


@pytest.mark.parametrize("number", [signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT])
def test_program_dies_by_the_same_signal(number):
    result = checked(*case("die", *OPTIMISED), int(number))
    assert result.returncode == -number and "die" in functions(only_error(result)["stack"])


@pytest.mark.parametrize("words, number, function", [
    ("exhaust_stack", signal.SIGSEGV, "exhaust_stack"), ("exhaust_stack_in_thread", signal.SIGSEGV, "exhaust_stack"),
    ("run_a_trap_instruction", signal.SIGILL, "run_a_trap_instruction"), ("divide_by_zero 0", signal.SIGFPE, "divide_by_zero"),
    ("hit_a_breakpoint", signal.SIGTRAP, "hit_a_breakpoint")])
def test_every_fatal_fault_is_reported(words, number, function):
    result = checked(*case(words))
    assert (result.returncode, only_error(result)["signal"], functions(only_error(result)["stack"])[0]) == (-number, number, function)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM] * 3)
def test_server_that_is_told_to_end_gets_its_report(number):
    with server("--json=report", *case("serve_until_told")) as process:
        process.send_signal(number)
        assert process.wait() == -number
    assert [leak["bytes"] for leak in json.loads(Path("report").read_text())["leaks"]] == [24]


def test_second_request_ends_it_at_once():
    with full_pipe("log"), server("--log-file=log", *case("serve_until_told")) as process:
        process.send_signal(signal.SIGTERM)
        wait_until_asleep(process)
        time.sleep(0.1)  # a signal that follows at once counts as the same request
        assert process.poll() is None
        process.send_signal(signal.SIGTERM)
        assert process.wait() == -signal.SIGTERM
