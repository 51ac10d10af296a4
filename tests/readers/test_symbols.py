"""The names of frames."""
import socket
import subprocess

import pytest

from support import OPTIMISED, ROOT, at, build, case, checked, dbgheap, file_line, needing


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
