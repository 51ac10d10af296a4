"""Start-up, children and exit."""
import os
import shlex
import signal
from pathlib import Path

import pytest

from support import (DBGHEAP, OPTIMISED, SHARED, assert_clean, assert_silently_clean, build, case, checked, full_pipe, functions, kinds, must, run,
                     server, wait_until_asleep)


@pytest.mark.parametrize("name", ["fork_among_threads", "spawn", "main_thread_ends_first", "exit_in_signal_handler",
                                  "exit_while_a_thread_forks", "fork_in_a_handler", "fork_in_a_handler_among_threads"])
def test_is_clean(name):
    assert_silently_clean(checked(*case(name, *OPTIMISED)))


def test_block_from_an_earlier_constructor():
    program = build("plugin_hosts.c", "-Wl,--no-as-needed", build("plugin.c", *SHARED))
    assert_clean(checked(program, "resize_early_block", env={"ALLOCATE_EARLY": "1"}))


def test_allocation_before_our_constructor():
    Path("first.c").write_text("#include <stdlib.h>\nvoid *early_block;\n"
                               "__attribute__((constructor)) static void first(void) { early_block = malloc(10); }\n")
    library = build(str(Path("first.c").resolve()), *SHARED, "-Wl,-z,initfirst")
    assert_clean(checked(*case("resize_early_block", "-Wl,--no-as-needed", library)))


def test_report_follows_destructors_and_buffered_output():
    for _ in range(10):
        result = checked(*case("exit_among_threads", *OPTIMISED), env={"FREE_IN_DESTRUCTOR": "1"})
        assert_clean(result)
        assert result.stdout == "buffered destructor"


def test_children_are_quiet_unless_asked():
    program = build("leaks.c", *OPTIMISED)
    alone = checked(program, "fork_and_lose")
    assert [[leak["bytes"] for leak in report["leaks"]] for report in alone.reports] == [[24]]
    with_children = checked("--children", program, "fork_and_lose")
    assert [[leak["bytes"] for leak in report["leaks"]] for report in with_children.reports] == [[56], [24]]


def test_wrapper_script_is_followed():
    Path("wrapper").write_text(f"#!/bin/sh\nls >/dev/null\ncd /\nexec {build('leaks.c', *OPTIMISED)} lose\n")
    os.chmod("wrapper", 0o755)
    result = checked("./wrapper")
    assert result.returncode == 23 and [report["summary"]["lost_bytes"] for report in result.reports] == [24]


def test_parallel_make_builds_and_reports_do_not_interleave():
    program = build("leaks.c", *OPTIMISED)
    Path("Makefile").write_text("all: " + " ".join(f"t{n}" for n in range(12)) + f"\nt%:\n\t@{program} lose_ring && touch $@\n")
    result = run(DBGHEAP, "run", "--children", "--json=%p.json", "make", "-j6")
    assert result.returncode == 23 and len(list(Path().glob("t[0-9]*"))) == 12 and len(list(Path().glob("*.json"))) > 12
    reports = result.stderr.split("dbgheap: 96 bytes in 3 blocks lost in a cycle")[1:]
    assert len(reports) == 12 and all(report.split("(child")[0].count("the cycle, in which") == 1 for report in reports)


@pytest.mark.parametrize("threads", [0, 2])
def test_timer_signal_does_not_cut_the_exit_report_short(threads):
    with full_pipe("log") as log, server("--log-file=log", *case(f"lose_among_sleeping_threads {threads}")) as process:
        wait_until_asleep(process)
        process.send_signal(signal.SIGALRM)
        drained = log.read()
        assert process.wait() == 23 and b"24 bytes in 1 block lost" in drained + (log.read() or b"")


def test_exit_by_a_raw_system_call_gets_its_report():
    result = checked(*case("lose_then_call_the_kernel"))
    assert result.returncode == 23 and result.report["summary"]["lost_bytes"] == 24


def test_errors_before_exec_reach_the_verdict():
    result = checked(*case("overflow_then_exec"), "env", "true")
    assert (result.returncode, len(result.reports), kinds(result)) == (23, 1, ["overflow", "underflow"])
    assert "2 heap errors" in result.stderr and functions(result.report["errors"][0]["block"]["allocated"])[:2] == ["make", "overflow_then_exec"]


def test_handover_leaves_no_descriptor_behind():
    result = checked(*case("overflow_then_exec"), "env", "-i", "ls", "/proc/self/fd")
    assert result.stdout.split() == ["0", "1", "2", "3"] and kinds(result) == ["overflow", "underflow"]


@pytest.mark.parametrize("script, words", [("exec ./static", "goes on as ./static"), ("./static; true", "a child ran ./static"),
                                           ("exec env -i /bin/true", "lacks dbgheap's LD_PRELOAD"), ("env -i /bin/true; true", "a child ran")])
def test_program_that_goes_unchecked_is_named(script, words):
    must("gcc", "-static", "-xc", "-", "-o", "static", input="int main(void) { return 0; }")
    result = checked("--quiet", "--leaks=none", "sh", "-c", script)
    (sentence,) = result.report["summary"]["unchecked"]
    assert result.returncode == 0 and words in sentence and sentence in result.stderr and "only partly checked" in result.stderr


def test_other_namespace_is_named():
    assert "dlmopen" in checked(*case("use_another_namespace")).report["summary"]["unchecked"][0]


def test_summary_names_the_defects_of_children():
    result = checked("sh", "-c", f"{shlex.join(case('free_twice'))}; true")
    assert result.returncode == 23 and "defects in 1 child process; in this one no heap errors" in result.stderr
