"""One set of scenarios for GDB and LLDB, then what only one of them has."""
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import fixture
from debugging import both, debug, gdb, lldb, stops, where
from support import BUILD, DBGHEAP, LINKED, ROOT, RUNTIME, allow_tracing, at, case, dbgheap, gcore, json_lines, only_with_all, run
from terminal import INTERRUPT, Terminal

pytestmark = pytest.mark.usefixtures("debugger_version")


def asked():
    return [f"dbgheap {question}" for question in fixture.questions()]


@both
def test_live_program(debugger):
    fixture.assert_answers(json_lines(debug(debugger, ["break ready", "run", *asked()], fixture.program(), "exit")))


@both
def test_core_and_attach(debugger):
    with fixture.running() as process:
        core = gcore(process.pid)
        if debugger == "gdb":
            outputs = [gdb(asked(), fixture.program(), core), gdb(asked(), "-p", process.pid)]
        else:
            outputs = [lldb(asked(), fixture.program(), "-c", core), lldb([*asked(), "detach"], "-p", process.pid)]
        fixture.tell(process, "grow1")
    for output in outputs:
        fixture.assert_answers(json_lines(output))


@both
def test_text_is_that_of_the_shell(debugger, core):
    questions = ["blocks", "stats", "top", f"block {fixture.numbers()[fixture.TEXT]}", f"why {fixture.numbers()[fixture.IN_BLOCK]}"]
    commands = [f"dbgheap {question}" for question in questions] + ["dbgheap break 3"]
    output = gdb(commands, fixture.program(), core) if debugger == "gdb" else lldb(commands, fixture.program(), "-c", core)
    for question in questions:
        assert dbgheap(*question.split(), "--core", core).stdout in output
    assert "break needs a live program" in output


@only_with_all
def test_over_gdbserver():
    remote = f"target remote | gdbserver --wrapper '{DBGHEAP}' run -- - {fixture.program()} exit"
    # With no local pid to be found, every byte comes through the debugger.
    relayed = "python import dbgheap_gdb; assert not dbgheap_gdb.commands.debugger.may_be_local()"
    output = gdb(["set sysroot /", remote, "break ready", "continue", relayed, *asked(), "kill"], fixture.program())
    assert "Traceback" not in output
    fixture.assert_answers(json_lines(output))


@both
def test_break_on_the_number_of_a_leak_lasts_across_runs(debugger):
    number = fixture.numbers()[fixture.LOST]
    restart = ["run"] if debugger == "gdb" else ["process kill", "run"]
    look = [*where(debugger), "dbgheap stats --json"]
    output = debug(debugger, [f"dbgheap break {number} {number + 2}", "run", *look, "continue", *look, *restart, *look,
                              "dbgheap break --list", "dbgheap break --clear", "continue"], fixture.program(), "exit")
    assert stops(output) == [at("fixture_make")] * 3
    assert [stats["stats"]["latest_number"] + 1 for stats in json_lines(output)] == [number, number + 2, number]
    assert output.count(f"will stop just before allocation {{{number + 2}}}") == 2 and "203 bytes in 2 blocks lost" in output


@both
def test_heap_error_stops_in_the_users_frame(debugger):
    output = debug(debugger, ["run", *where(debugger), "dbgheap check --json", "continue"], fixture.program(), "overflow", "release", "exit")
    assert stops(output) == [at("release")]
    assert json_lines(output)[0]["errors"][0]["kind"] == "overflow" and "1 heap error" in output


@both
def test_mark_flags_and_expressions(debugger):
    output = debug(debugger, ["break ready", "run", "dbgheap mark", "dbgheap flags +delay-free", "continue", "continue",
                              "dbgheap blocks --since mark --type normal --json", "dbgheap blocks --type free --json",
                              "dbgheap block gained->next --json", "dbgheap block &circle->padding[3] --json",
                              "dbgheap block no_such_name", "dbgheap flags +fast"], fixture.program(), "grow3", "release", "exit")
    since, freed, second, circle = json_lines(output)
    assert [block["size"] for block in since["blocks"]] == [16] * 3 and second["block"] == {**second["block"], **since["blocks"][1]}
    assert [block["size"] for block in freed["blocks"]] == [fixture.TEXT] and circle["block"]["size"] == fixture.CIRCLE
    assert "_crtDbgFlag = 0x3: +alloc-mem +delay-free -check-always" in output and "'+fast' is no change" in output
    assert re.search(r"dbgheap: .*no_such_name", output)


@both
def test_commands_follow_exec(debugger):
    steps = ["continue"] * (3 if debugger == "gdb" else 4)  # LLDB stops at the exec
    output = debug(debugger, ["break ready", "run", *steps, "dbgheap blocks --size 16 --json"], fixture.program(), "grow2", "exec")
    assert len(json_lines(output)[0]["blocks"]) == 7


@both
def test_commands_follow_fork(debugger):
    follow = "set follow-fork-mode child" if debugger == "gdb" else "settings set target.process.follow-fork-mode child"
    output = debug(debugger, [follow, "break ready", "run", "dbgheap stats --json", "continue", "continue", "dbgheap blocks --size 16 --json"],
                   fixture.program(), "fork", "grow2", "exit")
    parent, child = json_lines(output)
    assert child["pid"] != parent["pid"] and len(child["blocks"]) == 2


@both
def test_stop_in_the_middle_of_malloc(debugger):
    step = ["stepi 7" if debugger == "gdb" else "thread step-inst -c 7", "dbgheap check --json", "dbgheap leaks --lost --json"]
    output = debug(debugger, ["break grow", "run", "break dh_malloc", "continue", "continue", "continue", *step * 45],
                   fixture.program(), "grow100", "exit")
    answers = json_lines(output)
    assert len(answers) == 90 and not any(answer.get("errors") for answer in answers)
    assert {answer["summary"]["lost_blocks"] for answer in answers[1::2]} == {2}


@both
def test_bad_input_gets_a_cause(debugger, debugger_version):
    output = debug(debugger, ["dbgheap leaks", "dbgheap leeks", "dbgheap break x", "dbgheap blocks --site 'a", "dbgheap help why", "dbgheap mark"],
                   fixture.program())
    lldbs_words = "invalid command 'dbgheap leeks'" if debugger_version == "system" else "not a valid subcommand"
    unknown_command = "did you mean 'leaks'" if debugger == "gdb" else lldbs_words
    for words in ("no process yet", unknown_command, "allocation numbers from 1", "no closing quotation", "Usage: dbgheap why BLOCK"):
        assert words in output
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, preexec_fn=allow_tracing) as other:
        output = (gdb if debugger == "gdb" else lldb)(["dbgheap leaks", "dbgheap flags", "detach"], "-p", other.pid)
    assert output.count("does not use dbgheap") == 2


@both
def test_help_option(debugger):
    assert "Look at the heap, live or in a core:" in debug(debugger, ["dbgheap --help"], fixture.program())


@both
def test_python_example(debugger):
    path = ROOT / "examples/biggest_blocks.py"
    load = f"source {path}" if debugger == "gdb" else f"script exec(open('{path}').read())"
    output = debug(debugger, [load, "break ready", "run", load], fixture.program(), "exit")
    assert "no process yet" in output and "held by global circle" in output


@both
def test_debugger_and_its_shell_get_no_preload(debugger):
    shell = "shell" if debugger == "gdb" else "platform shell"
    assert "preload=[]" in debug(debugger, ["break ready", "run", f"{shell} echo preload=[$LD_PRELOAD]"], fixture.program(), "exit")


@both
def test_on_a_terminal(debugger):
    first = ["b ready", "run", "continue", "dbgheap stats"]
    flag, rest = ("-ex", ["-nx", "-q", "-iex", "set height 0", "--args"]) if debugger == "gdb" else ("-o", ["-x", "--"])
    with Terminal(DBGHEAP, debugger, *(word for command in first for word in (flag, command)), *rest, fixture.program(), "grow3000000") as terminal:
        terminal.expect("latest allocation")
        terminal.type("dbgheap lea\t--los" + ("\t\n" if debugger == "gdb" else "t\n"), "mdbgheap: 203 bytes in 2 blocks lost")
        terminal.type("dbgheap blocks --limit 0\n", "16 bytes at")
        terminal.type(INTERRUPT, "dbgheap: interrupted")
        terminal.type("dbgheap stats\n", "latest allocation")


def test_plain_gdb_needs_no_script():
    Path("walk.gdb").write_text("set $h = _pFirstBlock\nwhile $h\nprintf \"size %lu\\n\", $h->nDataSize\nset $h = $h->pBlockHeaderNext\nend\n")
    number = fixture.numbers()[fixture.IN_GLOBAL]
    output = gdb(["break main", "run", f"set var _crtBreakAlloc = {number}", "continue", "source walk.gdb", "backtrace", "continue"],
                 "-iex", "set auto-load off", "--args", fixture.program("-Wl,--no-as-needed", *LINKED), "exit", launcher=["gdb"])
    assert re.findall(r"^size (10\d)$", output, re.M) == ["102", "101"]
    assert at("fixture_make") in output and "exited normally" in output


def test_plain_gdb_calls_functions_without_a_stop():
    output = gdb(["break main", "run", "print _CrtSetDbgFlag(8)", "frame"], "-iex", "set auto-load off",
                 "--args", fixture.program("-Wl,--no-as-needed", *LINKED), "exit", launcher=["gdb"])
    assert re.search(r"Assertion failed.*\n\$1 = 1\n#0  main", output)


def test_plain_lldb_sets_the_break_number_by_hand():
    number = fixture.numbers()[fixture.IN_GLOBAL]
    commands = [f"command script import '{BUILD}/share/dbgheap/dbgheap_lldb.py'", "b main", "run", f"expression _crtBreakAlloc = {number}",
                "continue", where("lldb")[0], "frame info", "dbgheap stats --json", "continue"]
    output = lldb(commands, "--", fixture.program("-Wl,--no-as-needed", *LINKED), "exit",
                  launcher=[shutil.which("lldb-19") or "lldb"])
    assert stops(output) == [at("fixture_make")] and "exited with status = 0" in output
    assert json_lines(output)[0]["stats"]["latest_number"] == number - 1


def test_runtime_has_no_split_function_for_lldb_to_lose_the_stack_in():
    symbols = run("nm", "--just-symbols", RUNTIME).stdout.split()
    assert "dh_malloc" in symbols and not [name for name in symbols if re.match(r"dh_.*\.cold", name)]


@pytest.mark.parametrize("load", [f"add-auto-load-safe-path {BUILD}", f"source {BUILD}/share/dbgheap/dbgheap-gdb.py"])
def test_plain_gdb_gets_the_commands(load):
    output = gdb(["break ready", "run", *asked()], "-iex", load, "--args", fixture.program("-Wl,--no-as-needed", *LINKED), "exit", launcher=["gdb"])
    fixture.assert_answers(json_lines(output))


def test_gdb_condition_and_pretty_printer():
    number = fixture.numbers()[fixture.TEXT]
    output = gdb(["break ready", "run", f"break free if $dbgheap_block($rdi) == {number}", "continue", "print *(_CrtMemBlockHeader *)(text - 64)",
                  "print $dbgheap_block(&registry)", "backtrace"], "--args", fixture.program(), "release", "exit")
    assert re.search(rf"\{{{number}\}} normal block of 108 bytes at 0x\w+ = \{{pBlockHeaderNext", output) and "$2 = 0" in output
    assert at("release") in output


@both
@pytest.mark.parametrize("words, marker", [
    ("poke 10 10", "poke"), ("poke 13 13", "poke"), ("poke 13 -1", "poke"), ("poke 5000 5000", "poke"), ("wide_store", "wide_store"),
    ("write_after_free 24 0", "late_write"), ("read_properly_then_overflow", "after_read"), ("copy_too_much 101", "copy")])
def test_watch_stops_at_the_write(debugger, words, marker, monkeypatch):
    monkeypatch.setenv("DBGHEAP_OPTIONS", "check-calls=no")
    backtrace = "backtrace" if debugger == "gdb" else "thread backtrace"
    output = debug(debugger, ["dbgheap watch 1", "run", where(debugger)[0], backtrace, "continue"], *case(words))
    assert stops(output) == [at(marker)]
    assert "written by" in output and "1 heap error" in output


@both
def test_watch_leaves_proper_use_alone(debugger):
    assert "no heap errors" in debug(debugger, ["dbgheap watch 1", "run"], *case("poke"), "13", "12")


def test_watch_of_an_existing_block_uses_a_watchpoint():
    output = gdb([f"break {at('overflow')}", "run", "dbgheap watch text", "set scheduler-locking on", "continue"],
                 "--args", fixture.program(), "overflow", "exit")
    assert f"dbgheap watch {fixture.numbers()[fixture.TEXT]} is set" in output and "New value" in output


@both
def test_guard_page_stops_at_the_read(debugger, monkeypatch):
    monkeypatch.setenv("DBGHEAP_OPTIONS", "guard-pages")
    output = debug(debugger, ["run", *where(debugger)], *case("read_after_free"))
    assert stops(output) == [at("late_read")]
    assert "freed block {1}" in output and at("make") in output


@both
def test_fail(debugger):
    output = debug(debugger, ["dbgheap fail 1", "run"], *case("error_paths"))
    assert re.search(r"exited with (code 01|status = 1 )", output)
