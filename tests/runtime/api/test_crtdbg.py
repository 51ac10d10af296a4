"""<crtdbg.h>, in programs that are linked with the library."""
import re
import signal
from pathlib import Path

import pytest

from support import LINKED, ROOT, build, checked, needing, run, source

SELF_CHECKING = [(file, name) for file in ("crt_blocks.c", "crt_checks.c", "crt_reports.c", "crt.cpp")
                 for name in re.findall(r"^CASE\((?!show)(\w+)\)", source(file).read_text(), re.MULTILINE)]
STANDARDS = [needing(compiler, "c", version) for compiler in ("gcc", "clang") for version in ("c99", "c11", "gnu17")] + \
            [needing(compiler, "c++", version) for compiler in ("g++", "clang++") for version in ("c++11", "c++14", "c++17", "c++20")]
STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Werror")


def reports(*words, **options):
    return run(build("crt_reports.c", *LINKED), *words, **options)


@pytest.mark.parametrize("file, name", SELF_CHECKING)
def test_contract(file, name):
    result = run(build(file, *LINKED), name)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("flags, options", [(("-O2",), ""), ((), "stacks=0"), (("-O2", "-D_FORTIFY_SOURCE=2"), "stacks=1"), ((), "check-calls")])
@pytest.mark.parametrize("name", ["libraries_leave_no_leak", "what_libraries_hand_over_is_a_leak"])
def test_owner_of_a_block_does_not_depend_on_the_build(name, flags, options):
    result = run(build("crt.cpp", *flags, *LINKED), name, env={"DBGHEAP_OPTIONS": options})
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("mode, file, stdout, stderr, written", [
    (0, 1, "", "", None), (1, 1, "message\n", "", None), (1, 2, "", "message\n", None), (1, 3, "", "", "message\n"),
    (2, 1, "", "message\n", None), (3, 1, "message\n", "", None), (3, 2, "", "message\n", None), (3, 3, "", "message\n", "message\n")])
def test_destinations(mode, file, stdout, stderr, written):
    result = reports("show_destinations", mode, file)
    assert (result.returncode, result.stdout, result.stderr) == (0, stdout + "buffered\n", stderr)
    assert written is None or Path("report").read_text() == written


@pytest.mark.parametrize("words, ending, texts", [
    (["show_assertion"], signal.SIGABRT, ["Assertion failed: arguments == NULL\n", "show_assertion"]),
    (["show_overflow"], signal.SIGABRT, ["HEAP CORRUPTION DETECTED: after Normal block (#1)", "allocated in\n    show_overflow"]),
    (["show_nested_assertion"], signal.SIGTRAP, ["Second Chance Assertion Failed: File inner.c, Line 7\n"]),
    (["show_break"], signal.SIGTRAP, []),
    (["show_break", "by number"], signal.SIGTRAP, ["{2}", "show_break"]),
])
def test_without_a_debugger(words, ending, texts):
    result = reports(*words)
    assert result.returncode == -ending and all(text in result.stderr for text in texts), result.stderr


def test_heap_error_under_dbgheap_run_follows_on_error():
    program = build("crt_reports.c", *LINKED)
    assert checked(program, "show_overflow").returncode == 23
    assert checked("--on-error=abort", program, "show_overflow").returncode == -signal.SIGABRT


def test_exit_dump_follows_destructors_and_keeps_the_status():
    assert reports("show_exit_dump").stderr == ""
    result = reports("show_exit_dump", "with the flag")
    assert (result.returncode, result.stdout) == (5, "")
    assert re.fullmatch(r"Detected memory leaks!\nDumping objects ->\n"
                        r"demo.c\(12\) : \{2\} client block at 0x[0-9A-F]{16}, subtype 0, 2 bytes long.\n Data: <  > CD CD \n"
                        r"    show_exit_dump .*\n    main .*\nObject dump complete.\n", result.stderr)


@pytest.mark.parametrize("compiler, language, standard", STANDARDS)
def test_header_is_free_of_warnings_and_compiles_away(compiler, language, standard):
    for optimisation in ("-O0", "-O2"):
        for flags, evaluated in ((LINKED, "7\n"), ((f"-I{ROOT / 'include'}",), "0\n")):
            built = run(compiler, *STRICT, f"-std={standard}", optimisation, "-x", language, source("crt_portable.c"), *flags)
            assert built.returncode == 0, built.stderr
            result = run("./a.out", env={"NAME": "abc"})
            assert (result.returncode, result.stdout, result.stderr) == (0, evaluated, "")


C_HEADERS = """assert complex ctype errno fenv float inttypes limits locale math setjmp signal stdarg stdatomic stdbool stddef stdint
    stdio stdlib string strings tgmath threads time uchar wchar wctype alloca dirent fcntl glob malloc obstack pthread regex search
    unistd sys/mman immintrin""".split()


@pytest.mark.parametrize("compiler", map(needing, ["gcc", "clang", "g++", "clang++"]))
@pytest.mark.parametrize("ours_first", [True, False])
def test_header_goes_before_or_after_all_standard_headers(compiler, ours_first):
    is_cxx = "+" in compiler
    theirs = ["bits/stdc++", "stdlib", "malloc", "string"] if is_cxx else C_HEADERS
    headers = ["crtdbg", *theirs] if ours_first else [*theirs, "crtdbg"]
    text = "".join(f"#include <{name}.h>\n" for name in headers) + "int main(void) { free(malloc(1)); }\n"
    result = run(compiler, *STRICT, "-O2", "-fsyntax-only", "-D_DEBUG", "-D_CRTDBG_MAP_ALLOC", "-D_GNU_SOURCE", f"-I{ROOT / 'include'}",
                 *(["-std=c++20", "-xc++"] if is_cxx else ["-xc"]), "-", input=text)
    assert result.returncode == 0, result.stderr


def test_program_may_define_what_visual_studio_lets_it():
    text = """#include <new>
        #define _ASSERTE(condition) own_assertion
        #define new new (_NORMAL_BLOCK, __FILE__, __LINE__)
        #include <crtdbg.h>
        struct _CrtMemBlockHeader { _CrtMemBlockHeader *next; };
        static int __cdecl own_assertion;
        int main() { delete new int; return _ASSERTE(0); }"""
    result = run("g++", *STRICT, "-xc++", "-", *LINKED, input=text)
    assert result.returncode == 0 and run("./a.out").returncode == 0, result.stderr
