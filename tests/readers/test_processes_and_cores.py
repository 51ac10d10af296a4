"""Running processes and cores, intact and damaged."""
import json
import os
import re
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import fixture
from support import DBGHEAP, OPTIMISED, RUNTIME, allow_tracing, ask, assert_refused, build, dbgheap, gcore, limited, run, server


def assert_whole_fixture(*target):
    fixture.assert_answers([json.loads(dbgheap(*question.split(), *target).stdout) for question in fixture.questions()])


@pytest.mark.parametrize("options", [(), ("--guard-pages",), ("--guard-pages", "--guard-method=mprotect")])
def test_process_and_its_gcore(options):
    with fixture.running(options=options) as process:
        assert_whole_fixture("--pid", process.pid)
        assert_whole_fixture("--core", gcore(process.pid))
        fixture.tell(process, "grow1")


@pytest.mark.parametrize("options", [(), ("--guard-pages",)])
def test_kernel_core(options):
    if not re.fullmatch(r"core[^/]*\n", Path("/proc/sys/kernel/core_pattern").read_text()):
        pytest.skip("kernel.core_pattern sends cores elsewhere")
    hard_limit = resource.getrlimit(resource.RLIMIT_CORE)[1]
    if hard_limit != resource.RLIM_INFINITY:
        pytest.skip("the size of cores is limited")
    result = dbgheap("run", *options, fixture.program(), "abort", preexec_fn=limited(resource.RLIMIT_CORE, hard_limit))
    assert result.returncode == -signal.SIGABRT
    assert_whole_fixture("--core", next(Path().glob("core*")))


def test_list_a_million_deep_and_interrupted_looks():
    with fixture.running("grow1000000") as process:
        small_stack = limited(resource.RLIMIT_STACK, 256 << 10)
        report = json.loads(dbgheap("leaks", "--json", "--pid", process.pid, preexec_fn=small_stack).stdout)
        assert report["summary"]["lost_blocks"] == 2 and report["summary"]["reachable_blocks"] > 1000000
        for number in (signal.SIGINT, signal.SIGKILL):
            with subprocess.Popen([DBGHEAP, "leaks", "--pid", str(process.pid)], stdout=subprocess.DEVNULL) as look:
                while look.poll() is None and "tracing stop" not in Path(f"/proc/{process.pid}/status").read_text():
                    pass
                look.send_signal(number)
            fixture.tell(process, "grow1")


@pytest.mark.parametrize("options", [(), ("--guard-pages",)])
def test_threads_caught_in_heap_calls_give_no_false_report(options):
    with server(*options, build("busy.c", *OPTIMISED)) as process:
        for command in ["check", "leaks"] * 40:
            result = dbgheap(command, "--pid", process.pid)
            assert result.returncode == 0 and not result.stderr, result.stdout


def test_moved_binaries():
    shutil.copy(fixture.program(), "app")
    with fixture.running(path="./app") as process:
        core = gcore(process.pid)
    Path("root").mkdir()
    os.rename("app", "root/app")
    nameless = dbgheap("leaks", "--lost", "--core", core)
    assert "203 bytes in 2 blocks lost, through 101 bytes" in nameless.stdout and "app is missing" in nameless.stderr
    assert_whole_fixture("--core", core, "--exe", "root/app")
    assert_whole_fixture("--core", core, "--sysroot", "root")
    assert_refused(dbgheap("leaks", "--core", core, "--exe", fixture.program("-O1")), "another build id")
    shutil.copy(fixture.program("-O1"), "app")
    rebuilt = dbgheap("leaks", "--lost", "--core", core)
    assert "another build id" in rebuilt.stderr and "fixture.cpp" not in rebuilt.stdout


def test_stripped_program_and_runtime():
    run("strip", "-o", "libdbgheap.so.1", RUNTIME)
    with subprocess.Popen([fixture.program("-s")], env={"LD_PRELOAD": "./libdbgheap.so.1"}, text=True, preexec_fn=allow_tracing,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        for target in (("--pid", process.pid), ("--core", gcore(process.pid))):
            assert ask("leaks", *target)["summary"]["lost_bytes"] == fixture.LOST + fixture.INDIRECT
            assert ask(f"block {fixture.numbers()[fixture.CIRCLE]}", *target)["block"]["class"] == "shapes::Circle"


def test_bad_cores(core):
    whole = Path(core).read_bytes()
    magic = b"dbgheap\x7flayout\r\n"
    cases = [(whole[:len(whole) // 2], "truncated"), (whole[:100], "truncated"), (b"", "not a core"), (b"text\n", "not a core"),
             (Path(fixture.program()).read_bytes(), "not a core"), (re.sub(re.escape(magic) + b"[^\\0]", magic + b"\7", whole), "layout version 7")]
    for content, cause in cases:
        Path("bad").write_bytes(content)
        assert_refused(dbgheap("leaks", "--core", "bad"), cause)
    os.mkfifo("pipe")
    for path, cause in (("missing", "No such file"), (".", "not a core"), ("pipe", "not a core")):
        assert_refused(dbgheap("leaks", "--core", path), cause)


def test_bad_processes():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, preexec_fn=allow_tracing) as other:
        assert_refused(dbgheap("stats", "--pid", other.pid), "does not use dbgheap")
        assert_refused(dbgheap("stats", "--core", gcore(other.pid)), "does not use dbgheap")
    assert_refused(dbgheap("stats", "--pid", other.pid), "no process")
    with fixture.running() as process:
        traced = run("gdb", "-nx", "-batch", "-p", process.pid, "-ex", f"shell '{DBGHEAP}' stats --pid {process.pid}")
        assert "ptrace refused" in traced.stderr
