"""Daemons, and a symbolizer that hangs."""
import contextlib
import json
import os
import time
from pathlib import Path

import pytest

from support import case, checked, dbgheap, kinds, must, only_with_all, server


@pytest.mark.parametrize("ending", ["", "SIGTERM"])
@pytest.mark.parametrize("name, errors", [("call_daemon", ["double-free"]), ("become_a_daemon_by_hand", [])])
def test_daemon_is_followed(name, errors, ending):
    result = checked(*case(f"{name} {ending}"))  # the daemon keeps the pipes open until it ends
    assert (kinds(result), [leak["bytes"] for leak in result.report["leaks"]]) == (errors, [1000])
    assert "1000 bytes in 1 block lost" in result.stderr and ("becomes a daemon" in result.stderr) == (name == "call_daemon")


def with_blocking_debug_file(words):
    program, *arguments = case(words)
    must("objcopy", "--only-keep-debug", program, "slow.debug")
    must("objcopy", "--strip-debug", "--add-gnu-debuglink=slow.debug", program, "program")
    os.remove("slow.debug")
    os.mkfifo("slow.debug")
    return ["./program", *arguments]


def is_symbolizer_running():
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (process / "cmdline").read_bytes() == b"dbgheap\0symbolize\0" and (process / "cwd").samefile("."):
                return True
    return False


def test_threads_go_on_while_symbols_are_read_and_exit_waits_for_the_error():
    with server("--json=report", *with_blocking_debug_file("allocate_and_exit_during_a_report")) as process:
        while not is_symbolizer_running():
            time.sleep(0.01)
        print(file=process.stdin, flush=True)
        assert process.stdout.readline() == "allocated\n" and is_symbolizer_running()
        with open(os.open("slow.debug", os.O_RDWR)):
            os.remove("slow.debug")
            assert process.wait() == 23
    assert [error["kind"] for error in json.loads(Path("report").read_text())["errors"]] == ["double-free"]


@only_with_all
def test_symbolizer_that_hangs_is_ended():
    result = dbgheap("run", *with_blocking_debug_file("free_twice"))
    assert result.returncode == 23 and "helper hung" in result.stderr and "double free" in result.stderr
