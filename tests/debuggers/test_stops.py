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
from support import DBGHEAP, LINKED, assert_at, at, case, checked, json_lines, must, run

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
@pytest.mark.parametrize("options", ["", "exact"])
def test_next_ends_at_the_following_line_whatever_ends_this_one(debugger, options, monkeypatch):
    monkeypatch.setenv("DBGHEAP_OPTIONS", options)
    look = ["next", *where(debugger)]
    commands = ["dbgheap break --size 1234", "dbgheap break --size 321", "run", *look, "continue", *look, "continue", *look, *look]
    output = debug(debugger, commands, *case("end_lines_with_calls"))
    assert stops(output) == list(map(at, ["ending_new", "ending_strdup", "ending_delete", "ending_last"])), output


@both
def test_step_enters_the_next_call_on_the_line(debugger):
    output = debug(debugger, ["dbgheap break --size 321", "run", "step", *where(debugger)], *case("end_lines_with_calls"))
    assert stops(output) == [at("in_constructor")]


@both
def test_next_meets_the_users_breakpoint_once(debugger):
    commands = ["dbgheap break --size 1234", f"break {at('ending_new')}", "run", "next", *where(debugger), "next", *where(debugger)]
    assert stops(debug(debugger, commands, *case("end_lines_with_calls"))) == [at("ending_new"), at("ending_strdup")]


@pytest.mark.parametrize("command", ["thread step-over", "thread step-in"])
def test_lldbs_long_commands_step_from_the_users_line(command):
    look = [command, *where("lldb")]
    output = debug("lldb", ["dbgheap break --size 123", "run", *look, *look], *case("allocate_and_use"))
    assert stops(output) == [at("step_first"), at("step_second")], output
    assert stops(debug("lldb", ["run", *look], *case("end_lines_with_calls"))) == [at("ending_delete")]


@both
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_assertion_stops_on_the_users_line(debugger, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"it needs {compiler}")
    Path("a.c").write_text("#include <crtdbg.h>\nint main(void) {\nint local = 7;\n_ASSERTE(!local);\n_CrtDbgBreak();\nreturn 0;\n}\n")
    must(compiler, "-g", "a.c", *LINKED, "-o", "a")
    look = [*where(debugger), "p local * 111"]
    output = debug(debugger, ["run", *look, "continue", *look, "next", *where(debugger)], "./a")
    assert stops(output) == ["a.c:4", "a.c:5", "a.c:6"] and output.count(" 777\n") == 2, output


def test_next_takes_a_count():
    assert stops(debug("gdb", ["dbgheap break --size 1234", "run", "next 3", *where("gdb")], *case("end_lines_with_calls"))) == [at("ending_free")]


@both
def test_next_after_a_fault_in_a_library(debugger, monkeypatch):
    monkeypatch.setenv("DBGHEAP_OPTIONS", "check-calls=no")
    output = debug(debugger, ["run", *where(debugger), "dbgheap refs block", "next", *where(debugger), "continue"], *case("fault_in_a_library"))
    assert "local block of thread" in output
    assert stops(output) == [at("library_fault"), at("after_library_fault")] and "1 heap error" in output


@both
@pytest.mark.parametrize("command", ["next", "step"])
def test_stop_before_main_selects_the_library(debugger, command):
    output = debug(debugger, ["dbgheap break 1", "run", *where(debugger), command, "continue"], *case("allocate_and_use"))
    assert re.search(r"libstdc\+\+|eh_alloc", output.partition("\nat:\n")[2][:400]) and "no heap errors" in output, output


def test_next_in_a_constructor_with_no_symbols_goes_to_main():
    Path("early.c").write_text("#include <stdlib.h>\n__attribute__((constructor)) static void early(void) { free(malloc(4321)); }\n")
    Path("a.c").write_text("int main(void) {\nint local = 0;\nreturn local;\n}\n")
    must("cc", "-shared", "-fPIC", "-s", "-fno-builtin", "early.c", "-o", "early.so")
    must("cc", "-g", "a.c", "-Wl,--no-as-needed", "./early.so", "-o", "a")
    look = ["next", *where("gdb")]
    commands = ["dbgheap break --size 4321", "run", *look, *look]
    output = gdb(commands, "./a")
    assert stops(output) == ["a.c:2", "a.c:3"], output


def test_stop_runs_no_hook_of_a_command_that_was_not_typed():
    Path("hooks.gdb").write_text("define hook-frame\necho hooked\\n\nend\n")
    output = gdb(["source hooks.gdb", "dbgheap break --size 123", "run", *where("gdb")], "--args", *case("allocate_and_use"))
    assert stops(output) == [at("step_malloc")] and output.count("hooked") == 1


@pytest.mark.parametrize("moment", ["-ix", "-iex", "at the stop"])
def test_users_hooks_run_once_beside_ours(moment):
    Path("hooks.gdb").write_text("".join(f"define hook-{name}\npython\nif True:\n    print('before {name}')\nend\necho also {name}\\n\nend\n"
                                         for name in ("run", "next")))
    early, late = ([], ["source hooks.gdb"]) if moment == "at the stop" else ([moment, "hooks.gdb" if moment == "-ix" else "source hooks.gdb"], [])
    output = gdb(["dbgheap break --size 1234", "run", *late, "next", *where("gdb"), "run"], *early, "--args", *case("end_lines_with_calls"))
    assert stops(output) == [at("ending_new")]
    assert (output.count("before next\nalso next\n"), output.count("before run\nalso run\n")) == (1, 1 if late else 2)


@both
@pytest.mark.parametrize("options", ["", "on-error=abort"])
def test_functions_called_from_the_prompt_report_and_return(debugger, options, monkeypatch):
    monkeypatch.setenv("DBGHEAP_OPTIONS", options)
    calls = ["_CrtCheckMemory()", "_CrtSetDbgFlag(8)", "_CrtDumpMemoryLeaks()", "_CrtSetReportMode(9, 0)", "_CrtCheckMemory()"]
    commands = [f"break {at('damaged_here')}", "run", *(f"p {call}" for call in calls), *where(debugger), "next", *where(debugger)]
    output = debug(debugger, commands, *case("damage_and_wait"))
    assert re.findall(r"^(?:\$\d =|\(int\)(?: \$\d =)?) (-?\d)$", output, re.M) == ["0", "1", "1", "-1", "0"], output
    assert output.count("HEAP CORRUPTION DETECTED") == output.count("Assertion failed") == 2 and "Detected memory leaks!" in output
    assert stops(output) == [at("damaged_here"), at("after_damaged")] and "??" not in output


@both
def test_break_variable_can_be_assigned_at_any_time_and_lasts(debugger):
    first, second = (number_of("allocate_and_use", size) for size in (123, 440))
    assign, again = ("set var", ["run"]) if debugger == "gdb" else ("expression", ["process kill", "run"])
    commands = [f"{assign} _crtBreakAlloc = {first}", "run", *where(debugger), *again, *where(debugger), f"p _crtBreakAlloc = {second}", *again,
                *where(debugger), "dbgheap break --list", "continue", f"{assign} _crtBreakAlloc = -1", "run"]
    output = debug(debugger, commands, *case("allocate_and_use"))
    assert stops(output) == [at("step_malloc"), at("step_malloc"), at("step_vector")] and output.count("no heap errors") == 2, output
    assert re.findall(r"will stop just before allocation \{(\d+)", output) == [second]


@both
def test_setter_works_like_an_assignment(debugger):
    first, second = (number_of("allocate_and_use", size) for size in (123, 440))
    again = ["run"] if debugger == "gdb" else ["process kill", "run"]
    commands = [f"p _CrtSetBreakAlloc({first})", "p _crtBreakAlloc", "run", *where(debugger), f"p _CrtSetBreakAlloc({second})", *again, *where(debugger)]
    output = debug(debugger, commands, *case("allocate_and_use"))
    assert stops(output) == [at("step_malloc"), at("step_vector")], output
    assert re.findall(r"^(?:\$\d =|\(long\)) (-?\d+)$", output, re.M) == ["-1", first, first], output


def test_assigned_break_number_spares_a_child():
    number = int(number_of("allocate_and_use", 123))
    assert "child 0" in gdb([f"set var _crtBreakAlloc = {number}", "run", "continue"], "--args", *case("allocate_in_a_child"))


def test_failure_in_a_script_is_one_line():
    commands = ["python import dbgheap_gdb; dbgheap_gdb.commands.debugger.mappings = dbgheap_gdb.commands.debugger.pid = None",
                "dbgheap leaks", "dbgheap break 2", "run", "print *(_CrtMemBlockHeader *)8"]
    assert "dbgheap: internal error: TypeError" in debug("gdb", commands, *case("allocate_and_use"))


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


def test_runtime_is_preloaded_with_or_without_a_shell():
    commands = ["set startup-with-shell off", "set environment LD_PRELOAD=libm.so.6", "run", "set startup-with-shell on", "run", "show environment LD_PRELOAD"]
    output = gdb(commands, "--args", *case("allocate_and_use"))
    assert output.count("no heap errors") == 2 and "LD_PRELOAD = libm.so.6\n" in output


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


def test_dump_folds_its_stacks_unless_told_not_to(monkeypatch):
    commands = [f"break {at('step_if')}", "run", "print _CrtDumpMemoryLeaks()"]
    folded = gdb(commands, "--args", *case("allocate_and_use"))
    monkeypatch.setenv("DBGHEAP_OPTIONS", "full-stacks")
    full = gdb(commands, "--args", *case("allocate_and_use"))
    assert re.search(r"440 bytes long.\n Data: .*\n +std::vector.* library frames\)\n +allocate_and_use", folded), folded
    assert "_M_allocate" in full and "_M_allocate" not in folded
