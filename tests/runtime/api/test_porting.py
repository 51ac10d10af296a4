"""Code from Visual Studio builds wherever <crtdbg.h> is dropped, and gets Windows's verdict."""
import re
from pathlib import Path

import pytest

from support import LINKED, ROOT, SYSTEM_LIBC, assert_clean, case, checked, must, newest, only_with_all, run

C_HEADERS = "assert.h ctype.h errno.h limits.h locale.h math.h setjmp.h signal.h stdio.h stdlib.h string.h time.h wchar.h malloc.h".split()
CXX_HEADERS = "algorithm cstdlib cstring fstream iostream locale map memory new sstream string valarray vector".split()
NEWER_HEADERS = "functional future regex thread unordered_map".split()
BODY = """
_STATIC_ASSERT(_MAX_PATH > 1);
int main(void)
{
    char here[_MAX_PATH];
    void *block = _malloc_dbg(1, _NORMAL_BLOCK, __FILE__, __LINE__);
    _ASSERTE(block != NULL);
    _RPT1(_CRT_WARN, "%d", 1);
    _CrtCheckMemory();
    dbgheap_ignore_block(block);
    free(block);
    return !_fullpath(here, ".", _MAX_PATH) + _CrtDumpMemoryLeaks();
}
"""
STANDARDS = ["c89", "c99", "c11", "c2x", "c++98", "c++11", "c++17", "c++2b"]


def programs_for(standard):
    headers = C_HEADERS + (CXX_HEADERS if "++" in standard else []) + (NEWER_HEADERS if standard in STANDARDS[5:] else [])
    others = "".join(f"#include <{name}>\n" for name in [*headers, "unistd.h"])
    ours = "#include <crtdbg.h>\n#include <dbgheap.h>\n"
    yield from (ours + others, others + ours, "#define _getcwd getcwd\n#define _strdup strdup\n" + ours + "int pause, sync, link, access;\n")
    if "++" in standard:
        yield f'extern "C" {{\n{ours}}}\n'


@pytest.mark.parametrize("family, standard", [("gcc", "c89"), ("gcc", "c++98")] + [
    pytest.param(family, standard, marks=only_with_all) for family in ("gcc", "clang", "newest") for standard in STANDARDS
    if (family, standard) not in (("gcc", "c89"), ("gcc", "c++98")) and (family == "gcc" or standard in ("c89", "c2x", "c++98", "c++2b"))])
def test_header_builds_wherever_it_is_dropped(family, standard):
    compiler = [newest("gcc"), *SYSTEM_LIBC] if family == "newest" else [family]
    standard = {"c++2b": "c++26" if family == "newest" else "c++20" if family == "clang" else standard}.get(standard, standard)
    for text in programs_for("c++2b" if standard[:4] == "c++2" else standard):
        for mode in ([], ["-D_DEBUG"], ["-D_DEBUG", "-D_CRTDBG_MAP_ALLOC"]) if len(text) < 200 else [["-D_DEBUG", "-D_CRTDBG_MAP_ALLOC"]]:
            must(*compiler, "-x", "c++" if "++" in standard else "c", f"-std={standard}", "-pedantic", "-Wall", "-Wextra", "-Werror", "-fsyntax-only",
                 f"-I{ROOT / 'include'}", f"-I{ROOT / 'include/overlay'}", *mode, "-", input=text + BODY)


def test_names_that_windows_declares_in_standard_headers_are_declared():
    text = '#include <stdio.h>\n#include <string.h>\nint main(void) { return puts(_strdup("pear")) < 0; }'
    must("gcc", "-Werror", "-x", "c", "-", f"-I{ROOT / 'include/overlay'}", *LINKED, input=text)
    assert must("./a.out") == "pear\n"


@pytest.mark.parametrize("words, flag", [
    ("strings_and_streams_are_the_users", "-std=c++17"), ("strings_and_streams_are_the_users", "-std=c++20"), ("facets_are_the_librarys", "-std=c++17"),
    ("exception_pool_is_the_librarys", "-static-libstdc++"), ("own_debug_new_is_no_mismatch", "-std=c++17"), ("sizes_follow_the_reference", "-std=c++17")])
def test_verdict_is_that_of_windows(words, flag):
    result = run(*case(words, flag, *LINKED))
    assert (result.returncode, result.stderr) == (0, "")


def test_own_debug_new_is_no_mismatch_under_a_run_either():
    assert_clean(checked(*case("own_debug_new_is_no_mismatch", "-std=c++17", *LINKED)))


def test_report_takes_microsofts_sizes():
    assert run(*case("report_with_microsofts_sizes", "-std=c++17", *LINKED)).stderr == "5000000000 6000000000     7 wide thin 100%I\n100000000 wide thin too\n"


@only_with_all
def test_frameworks_own_blocks_are_no_leak():
    Path("tests.cpp").write_text(f'#include "{ROOT}/examples/gtest_listener.cpp"\n'
                                 'TEST(Own, Trace) { SCOPED_TRACE("step"); }\nTEST(Own, Death) { EXPECT_DEATH(abort(), ""); }\n')
    must("g++", "-g", "tests.cpp", *LINKED, "-lgtest")
    assert set(re.findall(r"FAILED  \] (\w+\.\w+)", run("./a.out").stdout)) == {"Example.Leaks"}
