"""Debuggers, --pid and cores see the program, not the code cache."""
import re
import resource
import subprocess
from pathlib import Path

import pytest

from debugging import both, gdb, lldb, stops, where
from support import DBGHEAP, ON_PATH, ask, at, case, dbgheap, gcore, limited, must, server, wait_until_asleep


def debug_exactly(debugger, commands, command):
    if debugger == "gdb":
        return gdb(commands, "--args", *command, launcher=(DBGHEAP, "gdb", "--exact"))
    translated = [re.sub("^break ", "b ", re.sub("^frame$", "frame info", each)) for each in commands]
    return lldb(translated, "--", *command, launcher=(DBGHEAP, "lldb", "--exact"))


@both
def test_stops_at_the_access_at_a_breakpoint_and_at_a_signal(debugger):
    output = debug_exactly(debugger, [f"break {at('add_one')}", "run", *where(debugger), "p local * 111", "continue", *where(debugger), "continue", "bt"],
                           case("read_and_go_on"))
    assert stops(output) == [at("stop_at_read"), at("add_one")] and "777" in output, output
    assert re.search(rf"#\d+.* {at('then_abort')}", output.partition("SIGABRT")[2]) and "until its next heap call" in output, output


def test_lldb_shows_the_programs_frames_when_no_stop_hook_has_run():
    """As after Ctrl-C."""
    output = debug_exactly("lldb", ["target stop-hook disable", "run", "bt"], case("spin_until_a_signal"))
    assert "`spin_until_a_signal at" in output.partition("(lldb) bt")[2], output


def test_each_report_ends_with_a_command_that_stops_at_its_error():
    hints = re.findall("to stop there:  (.*)", dbgheap("run", "--exact", *case("read_around_block malloc 7")).stderr)
    for hint, marker in zip(hints, ("read_padding", "read_header", "read_freed_middle"), strict=True):
        output = must("sh", "-c", hint.replace("-ex run", "-nx -batch -ex run -ex 'echo \\nat:\\n' -ex frame"), env=ON_PATH)
        assert stops(output) == [at(marker)]


@pytest.mark.parametrize("launcher", [(DBGHEAP, "gdb"), ("gdb", "-iex", "set auto-load off")], ids=["with_scripts", "plain"])
def test_breakpoint_works_after_attaching(launcher):
    with server("--exact", *case("wait_with_block")) as process:
        wait_until_asleep(process)
        feed = f"shell echo > /proc/{process.pid}/fd/0"
        output = gdb(["bt", f"break {at('add_one')}", feed, "continue", *where("gdb")], "-p", str(process.pid), launcher=launcher)
    assert stops(output) == [at("add_one")], output
    assert len(launcher) > 2 or at("wait_in_cache") in output


def test_pid_and_core_give_the_programs_roots_and_frames():
    with server("--exact", *case("wait_with_block")) as process:
        wait_until_asleep(process)
        for target in (("--pid", str(process.pid)), ("--core", gcore(process.pid))):
            assert [leak["bytes"] for leak in ask("leaks --lost", *target)["leaks"]] == [55]
            (kept,) = ask("blocks --size 77", *target)["blocks"]
            assert "wait_with_block" in dbgheap("why", str(kept["number"]), *target).stdout


@pytest.mark.parametrize("name, marker", [("crash_at_null 8", "crash_in_cache"), ("read_and_go_on", "then_abort")])
def test_kernel_core_shows_the_programs_instruction(name, marker):
    if Path("/proc/sys/kernel/core_pattern").read_text().strip() != "core" or resource.getrlimit(resource.RLIMIT_CORE)[1] != resource.RLIM_INFINITY:
        pytest.skip("the kernel writes no cores here")
    subprocess.run([DBGHEAP, "run", "--exact", *case(name)], preexec_fn=limited(resource.RLIMIT_CORE, resource.RLIM_INFINITY), check=False)
    (core,) = Path().glob("core*")
    output = gdb(["bt"], "-iex", "set auto-load off", case(name)[0], str(core), launcher=["gdb"])
    assert at(marker) in output and not re.search(r"#0 .* in \?\? \(\)$", output, re.M), output  # the code cache is in no file
    assert core.stat().st_size < 200 << 20
