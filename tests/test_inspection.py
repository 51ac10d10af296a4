"""The verbs in the shell and the Python API, on running processes and cores."""
import json
import os
import re
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import scene
from support import BUILD, DBGHEAP, OPTIMISED, ROOT, RUNTIME, build, dbgheap, functions, gcore, limited, run, server


def ask(question, *target):
    return json.loads(dbgheap(*question.split(), "--json", *target).stdout)


def assert_whole_scene(*target):
    scene.assert_answers([json.loads(dbgheap(*question.split(), *target).stdout) for question in scene.questions()])


def assert_refused(result, cause):
    assert result.returncode == 2 and not result.stdout
    assert cause in result.stderr and result.stderr.count("\n") == 1, result.stderr


@pytest.mark.parametrize("options", [(), ("--guard-pages",), ("--guard-pages", "--guard-method=mprotect")])
def test_process_and_its_gcore(options):
    with scene.running(options=options) as process:
        assert_whole_scene("--pid", process.pid)
        assert_whole_scene("--core", gcore(process.pid))
        scene.tell(process, "grow1")


@pytest.mark.parametrize("options", [(), ("--guard-pages",)])
def test_kernel_core(options):
    if not re.fullmatch(r"core[^/]*\n", Path("/proc/sys/kernel/core_pattern").read_text()):
        pytest.skip("kernel.core_pattern sends cores elsewhere")
    hard_limit = resource.getrlimit(resource.RLIMIT_CORE)[1]
    result = dbgheap("run", *options, scene.program(), "abort", preexec_fn=limited(resource.RLIMIT_CORE, hard_limit))
    assert result.returncode == -signal.SIGABRT
    assert_whole_scene("--core", next(Path().glob("core*")))


def test_exit_statuses_and_text():
    with scene.running() as process:
        target = ("--pid", process.pid)
        assert [dbgheap(verb, *target).returncode for verb in ("leaks", "check", "stats")] == [23, 0, 0]
        scene.tell(process, "overflow")
        check = dbgheap("check", *target)
        assert check.returncode == 23 and f"1 byte written just past the end of block {{{scene.numbers()[scene.TEXT]}}}" in check.stdout
        why = dbgheap("why", f"#{scene.numbers()[scene.IN_BLOCK]}", *target).stdout
        assert "global registry+24 -> " in why and f"block {{{scene.numbers()[scene.IN_GLOBAL]}}}+8 -> " in why
        block = dbgheap("block", f"{{{scene.numbers()[scene.TEXT]}}}", *target).stdout
        assert "|hello .[31m.\"<b>|" in block and "\033" not in block and "guards: damaged" in block
        assert "main;build_scene;lose;make 101\n" in dbgheap("top", "--folded", *target).stdout


def test_what_a_daemon_gained():
    with scene.running("grow5") as process:
        before = ask("stats", "--pid", process.pid)["stats"]["latest_number"]
        scene.tell(process, "grow70")
        (gain,) = ask(f"top --since {before}", "--pid", process.pid)["top"]
        assert (gain["blocks"], gain["bytes"], functions(gain["allocated"])[0]) == (70, 1120, "grow")
        assert "and 25 more left out" in dbgheap("blocks", "--site", "grow", "--pid", process.pid).stdout
        limited_list = ask("blocks --size 101..104 --limit 3", "--pid", process.pid)
        assert ([block["size"] for block in limited_list["blocks"]], limited_list["left_out"]) == ([104, 103, 102], 1)


def test_list_a_million_deep_and_interrupted_looks():
    with scene.running("grow1000000") as process:
        small_stack = limited(resource.RLIMIT_STACK, 256 << 10)
        report = json.loads(dbgheap("leaks", "--json", "--pid", process.pid, preexec_fn=small_stack).stdout)
        assert report["summary"]["lost_blocks"] == 2 and report["summary"]["reachable_blocks"] > 1000000
        for number in (signal.SIGINT, signal.SIGKILL):
            with subprocess.Popen([DBGHEAP, "leaks", "--pid", str(process.pid)], stdout=subprocess.DEVNULL) as look:
                while look.poll() is None and "tracing stop" not in Path(f"/proc/{process.pid}/status").read_text():
                    pass
                look.send_signal(number)
            scene.tell(process, "grow1")


@pytest.mark.parametrize("options", [(), ("--guard-pages",)])
def test_threads_caught_in_heap_calls_give_no_false_report(options):
    with server(*options, build("busy.c", *OPTIMISED)) as process:
        for verb in ["check", "leaks"] * 40:
            result = dbgheap(verb, "--pid", process.pid)
            assert result.returncode == 0 and not result.stderr, result.stdout


@pytest.mark.parametrize("damage, size, words", [("smash", scene.TEXT, "link was overwritten"), ("cycle", scene.IN_GLOBAL, "cycle")])
def test_damaged_list_is_named_and_hides_no_block(damage, size, words):
    with scene.running("grow1") as process:
        before = [block["number"] for block in ask("blocks", "--pid", process.pid)["blocks"]]
        scene.tell(process, damage)
        (error,) = ask("check", "--pid", process.pid)["errors"]
        assert (error["kind"], error["block"]["size"]) == ("damaged-header", size) and words in error["message"]
        listing = dbgheap("blocks", "--pid", process.pid)
        assert [int(number) for number in re.findall(r"^\{(\d+)\}", listing.stdout, re.M)] == before and words in listing.stderr


def test_moved_binaries():
    shutil.copy(scene.program(), "app")
    with scene.running(path="./app") as process:
        core = gcore(process.pid)
    Path("root").mkdir()
    os.rename("app", "root/app")
    nameless = dbgheap("leaks", "--lost", "--core", core)
    assert "101 bytes in 1 block lost" in nameless.stdout and "app is missing" in nameless.stderr
    assert_whole_scene("--core", core, "--exe", "root/app")
    assert_whole_scene("--core", core, "--sysroot", "root")
    assert_refused(dbgheap("leaks", "--core", core, "--exe", scene.program("-O1")), "another build id")
    shutil.copy(scene.program("-O1"), "app")
    rebuilt = dbgheap("leaks", "--lost", "--core", core)
    assert "another build id" in rebuilt.stderr and "scene.cpp" not in rebuilt.stdout


def test_stripped_program_and_runtime():
    run("strip", "-o", "libdbgheap.so.1", RUNTIME)
    with subprocess.Popen([scene.program("-s")], env={"LD_PRELOAD": "./libdbgheap.so.1"}, text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        for target in (("--pid", process.pid), ("--core", gcore(process.pid))):
            assert ask("leaks", *target)["summary"]["lost_bytes"] == scene.LOST + scene.INDIRECT
            assert ask(f"block {scene.numbers()[scene.CIRCLE]}", *target)["block"]["class"] == "shapes::Circle"


def test_bad_cores(core):
    whole = Path(core).read_bytes()
    magic = b"dbgheap\x7flayout\r\n"
    cases = [(whole[:len(whole) // 2], "truncated"), (whole[:100], "truncated"), (b"", "not a core"), (b"text\n", "not a core"),
             (Path(scene.program()).read_bytes(), "not a core"), (whole.replace(magic + b"\1", magic + b"\7"), "layout version 7")]
    for content, cause in cases:
        Path("bad").write_bytes(content)
        assert_refused(dbgheap("leaks", "--core", "bad"), cause)
    os.mkfifo("pipe")
    for path, cause in (("missing", "No such file"), (".", "not a core"), ("pipe", "not a core")):
        assert_refused(dbgheap("leaks", "--core", path), cause)


def test_bad_arguments(core):
    for words, cause in [("block 99999", "no block {99999}"), ("block 0x10", "not in any heap block"), ("why", "needs a block"),
                         ("blocks --type big", "bad value 'big'"), ("leaks --lots", "did you mean --lost"), ("stats 3", "no argument"),
                         ("blocks --size 9..1", "MIN..MAX"), ("leaks --pid 1", "one heap"), ("top --html /missing/a", "cannot write")]:
        assert_refused(dbgheap(*words.split(), "--core", core), cause)
    assert_refused(dbgheap("break", "3"), "in a debugger")


def test_bad_processes():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        assert_refused(dbgheap("stats", "--pid", other.pid), "does not use dbgheap")
        assert_refused(dbgheap("stats", "--core", gcore(other.pid)), "does not use dbgheap")
    assert_refused(dbgheap("stats", "--pid", other.pid), "no process")
    with scene.running() as process:
        traced = run("gdb", "-nx", "-batch", "-p", process.pid, "-ex", f"shell '{DBGHEAP}' stats --pid {process.pid}")
        assert "ptrace refused" in traced.stderr


def test_python_api(core):
    import dbgheap as api
    heap = api.open_core(core)
    blocks = {block.size: block for block in heap.blocks(type="normal")}
    held = blocks[scene.IN_BLOCK]
    assert heap.block(held.number) == heap.block_at(held.address + 9) == held and held.allocated[0].function == "make"
    assert [leak.kind for leak in heap.leaks(lost_only=True)] == ["lost", "indirect"] and heap.check() == []
    assert [place.block for place in heap.referrers(held) if place.kind == "block"] == [blocks[scene.IN_GLOBAL].number]
    assert heap.why(held)[0].name == "registry" and heap.stats().live_bytes == sum(group.bytes for group in heap.top())
    for mistake in (lambda: heap.block(10 ** 6), lambda: api.open_core("missing"), api.current):
        with pytest.raises(api.Error):
            mistake()
    with scene.running("overflow") as process:
        assert [(damage.kind, damage.offset) for damage in api.attach(process.pid).check()] == [("overflow", scene.TEXT)]


def test_python_example(core):
    result = run("/usr/bin/python3", ROOT / "examples/biggest_blocks.py", core, env={"PYTHONPATH": str(BUILD / "lib/python3/dist-packages")})
    assert re.search(r"120 bytes from build_scene, held by global circle", result.stdout), result.stderr
    assert "102 bytes from make, lost" in result.stdout
