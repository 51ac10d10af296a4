"""Stacks of all kinds, and modules that come and go."""
import os
import shutil
from pathlib import Path

import pytest

from support import LINKED, OPTIMISED, SHARED, assert_clean, assert_silently_clean, build, case, checked, functions, kinds, plugin, run


@pytest.mark.parametrize("name", ["odd_stacks"])
def test_is_clean(name):
    assert_silently_clean(checked(*case(name, *OPTIMISED)))


@pytest.mark.parametrize("name", ["plugins_among_threads", "allocate_under_loader_lock", "deep_bind", "hide_a_page_and_use_a_plugin_local"])
def test_is_clean_with_a_plugin(name):
    assert_clean(checked(*case(name, *OPTIMISED), plugin()))


def test_errors_can_be_reported_on_small_stacks():
    result = checked(*case("odd_stacks", *OPTIMISED), "free twice")
    assert result.returncode == 23 and set(kinds(result)) == {"double-free"} and sum(error["count"] for error in result.report["errors"]) == 4


@pytest.mark.parametrize("frame", [16, 48])
def test_closed_plugins_keep_their_names(frame):
    """With the first plugin's frame size, the second makes the very same stack, which no cache may take for the first one's."""
    result = checked(*case("lose_from_closed_plugins", *OPTIMISED), plugin("first_inner"), plugin("other_inner", frame))
    first_address, other_address = result.stdout.split()
    assert first_address == other_address
    assert [functions(leak["allocated"])[:3] for leak in result.report["leaks"]] == [
        [name, "plugin_allocate", "lose_from_closed_plugins"] for name in ("first_inner", "other_inner")]


def test_file_name_in_a_closed_plugin_is_not_read():
    mapped = build("plugin.c", *SHARED, "-D_CRTDBG_MAP_ALLOC", "-include", "crtdbg.h", *LINKED)
    Path("dump.c").write_text("#include <crtdbg.h>\n__attribute__((constructor)) static void on(void) { _crtDbgFlag |= _CRTDBG_LEAK_CHECK_DF; }\n")
    result = run(build("plugin_hosts.c", str(Path("dump.c").resolve()), *LINKED), "lose_from_closed_plugins", mapped, plugin())
    assert result.returncode == 0 and "#File Error#(" in result.stderr and "plugin_inner" in result.stderr


def test_plugin_finds_its_sibling_by_origin():
    shutil.copy(build("plugin.c", *SHARED, "-Wl,-rpath,$ORIGIN/beside"), "opener.so")
    os.mkdir("beside")
    shutil.copy(plugin(), "beside/sibling.so")
    assert_clean(checked(*case("open_sibling", *OPTIMISED), "./opener.so", "sibling.so"))


def test_throwing_after_registering_frames():
    result = checked("--leaks=none", build("operators.cpp"), "throw_after_registering_frames")
    assert (result.returncode, result.stdout) == (0, "thrown\n")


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


def test_heap_call_and_its_report_fit_in_four_kilobytes():
    assert kinds(checked(*case("report_on_a_fiber_stack", "-Wl,-z,now"))) == ["double-free"]
