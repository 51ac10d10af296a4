"""DBGHEAP_SECURE_CRT: strcpy_s and related functions."""
import re
import signal

import pytest

from support import LINKED, ROOT, at, build, checked, must, only_error, run, source

CASES = re.findall(r"^CASE\((secure_\w+)\)", source("crt_secure.c").read_text(), re.MULTILINE)
RELEASE = (f"-I{ROOT / 'include'}", "-O2")
INCLUDES = (f"-I{ROOT / 'include'}", f"-I{ROOT / 'include/overlay'}")


@pytest.mark.parametrize("compiler", ["gcc", "g++"])
@pytest.mark.parametrize("flags", [LINKED, RELEASE], ids=["debug", "release"])
def test_functions_follow_the_documentation(compiler, flags):
    program = build("crt_secure.c", *flags, compiler=compiler)
    for name in CASES:
        must(program, name)
    result = run(program, "show_refusal_without_a_handler")
    assert result.returncode == -signal.SIGABRT and ("strcpy_s: Buffer is too small" in result.stderr) == (flags == LINKED)


def test_fill_finds_a_size_that_is_too_large():
    result = checked("--check-calls", build("crt_secure.c", *LINKED, compiler="gcc"), "show_size_that_is_too_large")
    assert only_error(result)["kind"] == "overflow" and at("too_large_size") in result.stderr and "secure_checks.h" not in result.stderr


@pytest.mark.parametrize("standard, headers", [("c89", "stdio.h stdlib.h string.h time.h wchar.h malloc.h crtdbg.h"),
                                               ("c++98", "cstdio stdlib.h cstring ctime cwchar string crtdbg.h")])
def test_any_one_header_offers_them(standard, headers):
    for header in headers.split():
        must("gcc", "-x", "c++" if "++" in standard else "c", f"-std={standard}", "-pedantic", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", *INCLUDES,
             "-D_DEBUG", "-D_CRTDBG_MAP_ALLOC", "-DDBGHEAP_SECURE_CRT", "-",
             input=f'#include <{header}>\nint main(void) {{ char a[9]; errno_t e = _strtime_s(a, _countof(a)); return sprintf_s(a, 9, "%d", e); }}\n')


def test_countof_refuses_a_pointer_in_cxx():
    result = run("g++", "-xc++", "-fsyntax-only", *INCLUDES, "-DDBGHEAP_SECURE_CRT", "-", input="#include <crtdbg.h>\nchar *p; int n = _countof(p);")
    assert "no matching function" in result.stderr
