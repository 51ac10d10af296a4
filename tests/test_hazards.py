"""The kinds of failure that users have reported against other malloc replacements."""
import os
import resource
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from support import (DBGHEAP, LINKED, OPTIMISED, ROOT, RUNTIME, SHARED, assert_clean, build, checked, dbgheap, functions,
                     limited, run)


def hazards():
    return build("hazards.c", *OPTIMISED)


def plugin(name="plugin_inner", frame=16):
    return build("plugin.c", *SHARED, *OPTIMISED, f"-DNAME={name}", f"-DFRAME={frame}")


@pytest.mark.parametrize("case", ["use_libc", "hold_in_every_root", "fork_among_threads", "spawn", "keep_the_contract",
                                  "main_thread_ends_first", "exit_in_signal_handler", "odd_stacks", "many_threads"])
def test_is_clean(case):
    result = checked(hazards(), case)
    assert_clean(result)
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize("option", ["--guard-pages", "--stacks=0", "--stacks=64", "--quarantine=0"])
def test_contract_holds_with_any_option(option):
    assert_clean(checked(option, hazards(), "keep_the_contract"))


@pytest.mark.parametrize("case", ["plugins_among_threads", "allocate_under_loader_lock", "deep_bind", "hide_a_page_and_use_a_plugin_local"])
def test_is_clean_with_a_plugin(case):
    assert_clean(checked(hazards(), case, plugin()))


def test_errors_can_be_reported_on_small_stacks():
    result = checked(hazards(), "odd_stacks", "free twice")
    assert result.returncode == 23 and [error["kind"] for error in result.report["errors"]] == ["double-free"] * 4


def test_block_from_an_earlier_constructor():
    program = build("hazards.c", "-Wl,--no-as-needed", build("plugin.c", *SHARED))
    assert_clean(checked(program, "resize_early_block", env={"ALLOCATE_EARLY": "1"}))


def test_allocation_before_our_constructor():
    Path("first.c").write_text("#include <stdlib.h>\nvoid *early_block;\n"
                               "__attribute__((constructor)) static void first(void) { early_block = malloc(10); }\n")
    library = build(str(Path("first.c").resolve()), *SHARED, "-Wl,-z,initfirst")
    assert_clean(checked(build("hazards.c", "-Wl,--no-as-needed", library), "resize_early_block"))


def test_closed_plugins_keep_their_names():
    result = checked(hazards(), "lose_from_closed_plugins", plugin("first_inner"), plugin("other_inner", 48))
    first_address, other_address = result.stdout.split()
    assert first_address == other_address
    assert [functions(leak["allocated"])[:3] for leak in result.report["leaks"]] == [
        [name, "plugin_allocate", "lose_from_closed_plugins"] for name in ("first_inner", "other_inner")]


def test_file_name_in_a_closed_plugin_is_not_read():
    mapped = build("plugin.c", *SHARED, "-D_CRTDBG_MAP_ALLOC", "-include", "crtdbg.h", *LINKED)
    Path("dump.c").write_text("#include <crtdbg.h>\n__attribute__((constructor)) static void on(void) { _crtDbgFlag |= _CRTDBG_LEAK_CHECK_DF; }\n")
    result = run(build("hazards.c", str(Path("dump.c").resolve()), *LINKED), "lose_from_closed_plugins", mapped, plugin())
    assert result.returncode == 0 and "#File Error#(" in result.stderr and "plugin_inner" in result.stderr


def test_plugin_finds_its_sibling_by_origin():
    shutil.copy(build("plugin.c", *SHARED, "-Wl,-rpath,$ORIGIN/beside"), "opener.so")
    os.mkdir("beside")
    shutil.copy(plugin(), "beside/sibling.so")
    assert_clean(checked(hazards(), "open_sibling", "./opener.so", "sibling.so"))


@pytest.mark.parametrize("replaced", [1, 2])
def test_partly_replaced_operators_are_used_and_no_mismatch(replaced):
    result = checked(build("operators.cpp", f"-DREPLACE={replaced}"), "use_all_forms")
    assert_clean(result)
    assert result.stdout == "3\n"


@pytest.mark.parametrize("host_flags, plugin_flags, mode", [
    (["-static-libstdc++"], [], 0), ([], ["-static-libstdc++", "-Wl,--exclude-libs,ALL"], 0), ([], [], os.RTLD_DEEPBIND)])
def test_objects_cross_between_cxx_libraries(host_flags, plugin_flags, mode):
    assert_clean(checked(build("operators.cpp", *host_flags), "trade_with_plugin", build("plugin.cpp", *SHARED, *plugin_flags), mode))


def test_throwing_after_registering_frames():
    result = checked("--leaks=none", build("operators.cpp"), "throw_after_registering_frames")
    assert (result.returncode, result.stdout) == (0, "thrown\n")


@pytest.mark.parametrize("flags, cause", [(["-static"], "statically linked"), (["-static-pie"], "statically linked"),
                                          (["-m32"], "32-bit"), (["-fsanitize=address"], "sanitizer"),
                                          (["-fsanitize=address", "-static-libasan"], "sanitizer")])
def test_program_that_cannot_be_entered(flags, cause):
    result = dbgheap("run", build(str(ROOT / "examples/leak.c"), *flags))
    assert result.returncode == 2 and cause in result.stderr and "no leaks" not in result.stderr


def test_setuid_program():
    program = shutil.copy("/bin/true", "setuid") if os.geteuid() == 0 else shutil.which("su")
    if os.geteuid() == 0:
        os.chown(program, 65534, 65534)
        os.chmod(program, 0o4755)
    result = dbgheap("run", os.path.abspath(program))
    assert result.returncode == 2 and "setuid" in result.stderr


def test_program_with_its_own_malloc():
    result = dbgheap("run", build("own_malloc.c"))
    assert (result.returncode, result.stdout) == (2, "ran\n")
    assert "its own malloc" in result.stderr and "no leaks" not in result.stderr


@pytest.mark.parametrize("closes_all", [0, 1])
def test_report_reaches_the_first_stderr_and_not_its_successor(tmp_path, closes_all):
    with open("log", "w") as log:
        assert dbgheap("run", hazards(), "reuse_stderr", tmp_path / "data", closes_all, stderr=log).returncode == 23
    assert "8 bytes in 1 block lost" in Path("log").read_text() and Path("data").read_text() == ""


def test_relative_log_survives_chdir(tmp_path):
    run(hazards(), "reuse_stderr", tmp_path / "data", 0, env={"LD_PRELOAD": RUNTIME, "DBGHEAP_OPTIONS": "log-file=log"})
    assert "8 bytes in 1 block lost" in Path("log").read_text()


def test_report_follows_destructors_and_buffered_output():
    for _ in range(10):
        result = checked(hazards(), "exit_among_threads", env={"FREE_IN_DESTRUCTOR": "1"})
        assert_clean(result)
        assert result.stdout == "buffered destructor"


def test_address_space_limit():
    assert_clean(checked(hazards(), "hit_the_limit", preexec_fn=limited(resource.RLIMIT_AS, 256 << 20)))


def test_no_thread_no_stolen_signal_and_no_other_system_call():
    assert dbgheap("run", hazards(), "have_no_side_effects").returncode == 0


@pytest.mark.parametrize("asked", [False, True])
def test_symbol_server_is_used_only_when_asked(tmp_path, asked):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        variables = {"DEBUGINFOD_URLS": f"http://127.0.0.1:{listener.getsockname()[1]}", "DEBUGINFOD_TIMEOUT": "1",
                     "DEBUGINFOD_RETRY_LIMIT": "0", "DEBUGINFOD_CACHE_PATH": str(tmp_path)}
        subprocess.run(["strip", "-g", build(str(ROOT / "examples/overflow.c")), "-o", "bare"], check=True)
        assert dbgheap("run", "./bare", env={**variables, **({"DBGHEAP_DEBUGINFOD": "1"} if asked else {})}).returncode == 23
        listener.setblocking(False)
        try:
            listener.accept()[0].close()
            was_asked = True
        except BlockingIOError:
            was_asked = False
    assert was_asked == asked


@pytest.mark.parametrize("case", ["many_allocations", "many_threads", "producer_and_consumer", "changing_sizes", "untouched_gigabytes"])
def test_memory_stays_flat(case):
    result = checked(build("long_runs.c", *OPTIMISED), case)
    assert_clean(result)
    early, late = map(int, result.stdout.split())
    assert late < early * 1.25 + 12 * 1024  # sizes differ in what rounding wastes


def test_growing_a_buffer_copies_linearly():
    result = checked(build("long_runs.c", *OPTIMISED), "grow_byte_by_byte")
    assert_clean(result)
    assert int(result.stdout) < 4 * (64 << 20)


@pytest.mark.parametrize("seed", [1, 2])
def test_stress(seed):
    assert_clean(checked(build("stress.c", *OPTIMISED, *LINKED), seed))


@pytest.mark.parametrize("flags", [OPTIMISED, ("-O0",)])
def test_unwinder_agrees_with_libgcc(flags):
    result = checked("--stacks=64", "--leaks=all", build("unwinding.cpp", *flags), plugin(), plugin("other_inner", 80), plugin())
    ours = {}
    for leak in result.report["leaks"]:
        offsets = [frame["offset"] for frame in leak["allocated"]]
        ours[leak["bytes"]] = (offsets, leak["allocated"][-1]["function"] == "main")
    compared = 0
    for size, *theirs in map(str.split, result.stdout.splitlines()):
        offsets, ends_at_main = ours[int(size)]
        # An inlined call repeats its offset, but so does recursion, which libgcc's list has too.
        remaining = iter(offsets[1:])
        expected = theirs[1:-3] if ends_at_main else theirs[1:64]
        assert all(offset in remaining for offset in expected) and set(offsets[1:]) == set(expected), size
        compared += 1
    assert compared == 16


def test_children_are_quiet_unless_asked():
    program = build("bugs.c", *OPTIMISED)
    alone = checked(program, "fork_and_lose")
    assert [[leak["bytes"] for leak in report["leaks"]] for report in alone.reports] == [[24]]
    with_children = checked("--children", program, "fork_and_lose")
    assert [[leak["bytes"] for leak in report["leaks"]] for report in with_children.reports] == [[56], [24]]


def test_wrapper_script_is_followed():
    Path("wrapper").write_text(f"#!/bin/sh\nls >/dev/null\ncd /\nexec {build('bugs.c', *OPTIMISED)} lose\n")
    os.chmod("wrapper", 0o755)
    result = checked("./wrapper")
    assert result.returncode == 23 and [report["summary"]["lost_bytes"] for report in result.reports] == [24]


def test_parallel_make_builds_and_reports_do_not_interleave():
    program = build("bugs.c", *OPTIMISED)
    Path("Makefile").write_text("all: " + " ".join(f"t{n}" for n in range(12)) + f"\nt%:\n\t@{program} lose_ring && touch $@\n")
    result = run(DBGHEAP, "run", "--children", "--json=%p.json", "make", "-j6")
    assert result.returncode == 23 and len(list(Path().glob("t[0-9]*"))) == 12 and len(list(Path().glob("*.json"))) > 12
    reports = result.stderr.split("dbgheap: 16 bytes in 1 block lost")[1:]
    assert len(reports) == 12 and all(report.split("(child")[0].count("lose_ring ") == 3 for report in reports)
