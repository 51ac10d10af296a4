"""A new name in a public header breaks a program that defines its own, so tests/stored/header-names.txt pins them all."""
import itertools
import re

import pytest

from support import LINKED, ROOT, TESTS, must

HEADERS = sorted(path.name for folder in ("include", "include/overlay") for path in (ROOT / folder).glob("*.h") if path.name != "crtdbg_names.h")
OPTIONS = {"first release": ["-DDBGHEAP_NO_MSVC_NAMES"], "default": [], "secure": ["-DDBGHEAP_SECURE_CRT"]}
OVERLAY = f"-I{ROOT / 'include/overlay'}"


def own_lines(text, include):
    is_ours = False
    for line in text.splitlines():
        if marker := re.match(r'# \d+ "(.*)"', line):
            is_ours = marker[1].startswith(include)
        elif is_ours:
            yield line


def names_at_file_scope(code):
    """Each is followed by a token that ends a declarator, or is a function pointer's name or an enumerator."""
    code = re.sub(r'"[^"\n]*"|\'(\\.|[^\'])\'', "", code)
    code = re.sub(r"\benum\b[^{;()]*\{([^}]*)\}", lambda match: match[1].replace(",", ";") + ";", re.sub(r"extern\s*\{", ";", code))
    code = re.sub(r"\(\s*\*\s*(\w+)\s*\)\s*\(", r"\1(", code)
    while (flat := re.sub(r"\([^(){}]*\)|\{[^(){}]*\}", ";", code)) != code:
        code = flat
    return set(re.findall(r"\b([A-Za-z_]\w*)\s*[;\[=]", code)) - {"new", "delete", "char", "throw", "noexcept", "__attribute__", "__asm__"}


def declared(header, options, include=ROOT / "include"):
    """In C and C++, with and without _DEBUG. Names that begin with __crt_ or __CRT_ are the headers' own helpers."""
    names = set()
    for language, mode in itertools.product(("c", "c++"), ([], ["-D_DEBUG", "-D_CRTDBG_MAP_ALLOC"])):
        paths = [f"-I{include}"] + ([] if header.startswith(("crt", "dbg")) else [f"-I{include}/overlay"])
        text = must("gcc", "-x", language, "-E", "-dD", *paths, *mode, *options, "-", input=f"#include <unistd.h>\n#include <{header}>")
        lines = list(own_lines(text, str(include)))
        names |= {line.split()[1].partition("(")[0] for line in lines if line.startswith("#define")}
        names |= names_at_file_scope("\n".join(line for line in lines if not line.startswith("#")))
    return {name for name in names if not re.match(r"__crt_|__CRT_|__need_|DBGHEAP_\w*H$", name)}


def pinned(header, option):
    """A section's heading lists its headers, and the first of OPTIONS under which they declare its names."""
    text = (TESTS / "stored/header-names.txt").read_text()
    order = list(OPTIONS)
    return {name for headers, first, names in re.findall(r"^\[(.*): (.*)\]\n([^\[]*)", text, re.MULTILINE)
            if header in headers.split() and order.index(first) <= order.index(option) for name in names.split()}


@pytest.mark.parametrize("header", HEADERS)
def test_header_declares_exactly_the_pinned_names(header):
    for option, flags in OPTIONS.items():
        assert declared(header, flags) == pinned(header, option), option


@pytest.mark.parametrize("language", ["c", "c++"])
def test_program_for_the_first_release_keeps_its_own_names(language):
    shim = "#include <stdlib.h>\n#include <string.h>\nstatic char *_strdup(const char *text) { return strdup(text); }\nchar *(*copy)(const char *) = _strdup;\n"
    main = "#include <crtdbg.h>\nconst int _MAX_PATH = 260;\nint main(void) { return _MAX_PATH != 260 || getpid() < 0; }\n"
    must("gcc", "-Werror", "-x", language, "-DDBGHEAP_NO_MSVC_NAMES", OVERLAY, "-D_DEBUG", "-fsyntax-only", "-", input=shim)
    must("gcc", "-Werror", "-x", language, "-DDBGHEAP_NO_MSVC_NAMES", OVERLAY, "-", *LINKED, input=main)
    must("./a.out")
