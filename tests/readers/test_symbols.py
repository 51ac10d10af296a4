"""The names of frames."""
import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from support import OPTIMISED, ROOT, SHARED, at, build, case, checked, dbgheap, file_line, functions, needing, only_error, server


@pytest.mark.parametrize("compiler", map(needing, ["g++", "clang++"]))
def test_inlined_calls_are_expanded_and_demangled(compiler):
    leak, = checked(*case("lose_inlined", *OPTIMISED, "-std=c++17", "-fsized-deallocation", compiler=compiler)).report["leaks"]
    assert [(frame["function"], file_line(frame)) for frame in leak["allocated"][:2]] == [
        ("shop::Cart::fill(int)", at("inlined")), ("lose_inlined", at("inliner"))]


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


def install(level, *flags):
    """Puts the program and its library in place, as an upgrade would."""
    library = build("library_user.c", level, *SHARED, "-DLIBRARY", "-Wl,-soname,liblog.so", *flags)
    for built, name in ((library, "liblog.so"), (build("library_user.c", level, library, "-Wl,-rpath,$ORIGIN", *flags), "program")):
        shutil.copy(built, "new")
        os.rename("new", name)


def test_start_up_code_has_a_name_and_needs_no_advice():
    install("-O2")
    result = checked("./program")
    assert "__do_global_dtors_aux" in functions(only_error(result)["stack"]) and "note:" not in result.stderr


def can_open_mappings():
    try:
        return bool(next(Path("/proc/self/map_files").iterdir()).stat())
    except OSError:
        return False


@pytest.mark.parametrize("flag", ["-Wl,--build-id", "-Wl,--build-id=none"])
def test_files_that_are_replaced_during_the_run(flag):
    install("-O0", flag)
    with server("--json=report", "--log-file=log", "./program") as process:
        install("-O2", flag)
        process.communicate()
    in_library, in_program = json.loads(Path("report").read_text())["errors"][0]["block"]["allocated"][:2]
    assert file_line(in_program) == at("use_log") and "with -g" not in Path("log").read_text()
    if can_open_mappings():
        assert file_line(in_library) == at("open_log")
    else:
        assert in_library["function"] is None and "replaced or deleted" in Path("log").read_text()
