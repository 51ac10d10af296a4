"""Stops look and step like the user's own breakpoints, in the system's debuggers and in the newest."""
import contextlib
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from debugging import both, debug, gdb, stops, where
from support import DBGHEAP, assert_at, at, case, checked, json_lines, must, run

pytestmark = pytest.mark.usefixtures("debugger_version")


def number_of(words, size):
    output = gdb([f"dbgheap break --size {size}", "run"], "--args", *case(words))
    return re.search(r"breaking just before allocation \{(\d+)\}", output).group(1)


@both
@pytest.mark.parametrize("command", ["next", "step"])
def test_stepping_goes_on_from_the_users_line(debugger, command):
    commands = ["dbgheap break --size 123", "dbgheap break --size 440", "run", *where(debugger), command, *where(debugger),
                "continue", *where(debugger), "next", *where(debugger)]
    output = debug(debugger, commands, *case("allocate_and_use"))
    assert stops(output) == list(map(at, ["step_malloc", "step_first", "step_vector", "step_if"])) and "SIGTRAP" not in output


@both
def test_step_never_enters_the_runtime(debugger):
    output = debug(debugger, [f"break {at('step_malloc')}", "run", "step", *where(debugger)], *case("allocate_and_use"))
    assert stops(output) == [at("step_first")]


def test_backtrace_and_finish_know_only_the_users_frames():
    output = gdb(["dbgheap break --size 123", "run", "backtrace", "finish", *where("gdb")], "--args", *case("allocate_and_use"))
    assert "dh_" not in output and stops(output)[0].startswith("cases.h")
    assert "dh_debug_break" in gdb(["dbgheap break --size 123", "set dbgheap-frames on", "run", "backtrace"], "--args", *case("allocate_and_use"))


@both
def test_filters_and_the_nth(debugger):
    commands = [f"dbgheap break --site {at('many_sizes')} --size 998..999 --nth 301", "run", *where(debugger), "continue"]
    output = debug(debugger, commands, *case("allocate_many_sizes"))
    assert stops(output) == [at("many_sizes")] and re.findall(r"breaking just before allocation \{\d+\} \((\d+) ", output) == ["998"]


@both
def test_who_frees_this(debugger):
    commands = [f"break {at('step_first')}", "run", "dbgheap break --free text", "continue", *where(debugger)]
    assert stops(debug(debugger, commands, *case("allocate_and_use"))) == [at("step_free")]


@both
def test_number_stops_once_among_threads(debugger):
    output = debug(debugger, ["dbgheap break 60000", "run", "continue", "continue"], *case("race_for_a_number"))
    assert output.count("breaking just before") == 1 and "no heap errors" in output


@both
def test_block_is_whatever_the_user_would_type(debugger):
    sizes = {"load": 1000, "pointer": 1000, "unique": 1000, "unique.get()": 1000, "shared": 1016, "text": 300, "bytes": 400}
    output = debug(debugger, [f"break {at('take_values')}", "run", *(f"dbgheap block {name} --json" for name in sizes)], *case("hold_in_every_way"))
    assert [answer["block"]["size"] for answer in json_lines(output)] == list(sizes.values()), output


@both
def test_guard_page_stops_at_the_read_with_no_signal(debugger):
    output = debug(debugger, ["run", *where(debugger), "next", *where(debugger), "continue"], *case("read_after_free_here"))
    assert stops(output) == [at("late_read_here"), at("after_late_read")] and "SIGSEGV" not in output and "1 heap error" in output


@both
def test_watch_hides_no_crash(debugger):
    output = debug(debugger, [f"dbgheap watch {number_of('crash_beside_a_block', 123)}", "run", *where(debugger)], *case("crash_beside_a_block"))
    assert stops(output) == [at("real_crash")] and "SIGSEGV" in output


@both
def test_watch_outlasts_a_step(debugger):
    """LLDB's step does not end where it should when the line writes to the watched block."""
    steps = ["next", "next", *where(debugger), "continue"] if debugger == "gdb" else ["next"]
    commands = [f"dbgheap watch {number_of('allocate_and_use', 123)}", f"break {at('step_first')}", "run", *steps, *where(debugger)]
    assert stops(debug(debugger, commands, *case("allocate_and_use overflow"))) == [at("step_vector")] * (debugger == "gdb") + [at("step_overflow")]


@both
def test_growth_since_the_mark(debugger):
    commands = [f"break {at('step_malloc')}", f"break {at('step_if')}", "run", "dbgheap mark", "continue", "dbgheap growth --json"]
    (answer,) = json_lines(debug(debugger, commands, *case("allocate_and_use")))
    assert [change["bytes"] for change in answer["growth"]] == [440, 123]


@both
def test_header_is_readable(debugger):
    output = debug(debugger, [f"break {at('step_first')}", "run", "p *_pFirstBlock"], *case("allocate_and_use"))
    assert re.search(r"\{\d+\} normal block of 123 bytes at 0x", output)


def test_address_with_other_tenants_says_so():
    assert "other tenants" in gdb([f"break {at('after_reuse')}", "run", "dbgheap block stale"], "--args", *case("reuse_an_address"))


def test_users_settings_are_respected():
    commands = ["handle SIGSEGV nostop print pass", "set startup-with-shell off", "dbgheap watch 2", f"break {at('step_if')}", "run",
                "info signals SIGSEGV", "dbgheap watch --clear", "continue"]
    output = gdb(commands, "--args", *case("allocate_and_use"))
    assert re.search(r"SIGSEGV\s+No\s+Yes\s+Yes", output) and "no heap errors" in output


def test_checked_functions_can_be_called_without_libcs_debug_package():
    calls = ['print (int)strlen("hello")', 'print *(char *)memcpy(text, "x", 1)', "print (int)close(-1)"]
    output = gdb([f"break {at('step_first')}", "run", *calls], "-iex", "set debug-file-directory .", "--args", *case("allocate_and_use"))
    assert re.findall(r"^\$\d = (.*)", output, re.M) == ["5", "120 'x'", "-1"], output


def test_functions_work_in_conditions_and_gdbs_own_blocks_do_not_count():
    commands = [f"break {at('step_first')} if $_dbgheap_size(text) == 123 && !$_dbgheap_freed(text)", "run", 'print (int)strlen("hello")',
                "print $_dbgheap_number(text) == _lRequestCurr - 1", "continue"]
    output = gdb(commands, "--args", *case("allocate_and_use"))
    assert "$1 = 5" in output and re.search(r"\$2 = (true|1)", output) and "no heap errors, no leaks" in output


def test_command_in_a_report_reaches_the_same_allocation():
    shutil.copy(case("lose_after_copying_the_name")[0], "a")
    command = re.search(r"to stop there:  dbgheap (.*)", checked("./a", "lose_after_copying_the_name").stderr).group(1)
    subcommand, *words = shlex.split(command)
    assert at("after_name") in run(DBGHEAP, subcommand, "-nx", "-batch", *words).stdout


def test_symbols_follow_the_debuggers_directories():
    program = case("allocate_and_use")[0]
    identity = re.search(r"Build ID: (\w\w)(\w+)", must("readelf", "-n", program))
    Path(f"debug/.build-id/{identity[1]}").mkdir(parents=True)
    must("objcopy", "--only-keep-debug", program, f"debug/.build-id/{identity[1]}/{identity[2]}.debug")
    must("strip", "-o", "stripped", program)
    output = gdb([f"break {at('step_first')}", "run", "dbgheap block text --json"], "-iex", f"set debug-file-directory {Path.cwd()}/debug",
                 "--args", "./stripped", "allocate_and_use")
    assert_at(json_lines(output)[0]["block"]["allocated"], "step_malloc")


@contextlib.contextmanager
def front_end(protocol, *words):
    with subprocess.Popen([DBGHEAP, "gdb", "-nx", "-q", f"--interpreter={protocol}", *words], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


def test_machine_interface():
    with front_end("mi", "--args", *case("allocate_and_use")) as process:
        def send(command, answer):
            process.stdin.write(command.encode() + b"\n")
            lines = []
            while not lines or not lines[-1].startswith(answer):
                lines.append(process.stdout.readline().decode())
                assert lines[-1], lines
            return "".join(lines)

        def top_frame():
            return ":".join(re.search(r'file="([^"]*)".*?line="(\d+)"', send("-stack-list-frames", "^").rpartition("^done")[2]).groups())

        send("-enable-frame-filters", "^done")
        send(f'-interpreter-exec console "dbgheap break {number_of("allocate_and_use", 440)}"', "^done")
        send("-exec-run", "*stopped")
        assert top_frame() == at("step_vector")
        assert "123 bytes" in send('-interpreter-exec console "dbgheap block text"', "^done")
        assert f'line="{at("step_if").partition(":")[2]}"' in send("-exec-next", "*stopped").rpartition("*stopped")[2]
        assert top_frame() == at("step_if")


def test_debug_adapter_protocol(debugger_version):
    if debugger_version == "system":
        pytest.skip("it needs GDB 14")
    program, *arguments = case("allocate_and_use")
    with front_end("dap", "-ex", f"dbgheap break {number_of('allocate_and_use', 440)}") as process:
        def send(command, awaited=None, **parameters):
            body = json.dumps({"seq": 1, "type": "request", "command": command, "arguments": parameters}).encode()
            process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
            while awaited != "nothing":
                length = int(process.stdout.readline().split()[1])
                process.stdout.readline()
                message = json.loads(b"".join(process.stdout.read(1) for _ in range(length)))
                if message.get("event" if awaited else "command") == (awaited or command):
                    return message.get("body")

        def top_frame():
            frame = send("stackTrace", threadId=1)["stackFrames"][0]
            return frame["id"], f"{frame['source']['name']}:{frame['line']}"

        send("initialize", "initialized")
        send("launch", "nothing", program=program, args=arguments)
        send("configurationDone", "stopped")
        frame, place = top_frame()
        assert place == at("step_vector")
        assert "123 bytes" in send("evaluate", expression="dbgheap block text", context="repl", frameId=frame)["result"]
        send("next", "stopped", threadId=1)
        assert top_frame()[1] == at("step_if")
