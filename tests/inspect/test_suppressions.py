"""LeakSanitizer's and Valgrind's suppression files, and <dbgheap.h>."""
import json
from pathlib import Path

import pytest

import fixture
from support import LINKED, assert_clean, at, build, case, checked, dbgheap, only_with_all, run


def entry(kind, *lines):
    return "\n".join(["{", "  a name", f"  {kind}", *lines, "}", ""])


def with_file(content, *program):
    Path("supp").write_bytes(content if isinstance(content, bytes) else content.encode())
    return checked("--suppressions=supp", *(program or case("lose")))


@pytest.mark.parametrize("text, matches", [
    ("leak:make", True), ("leak:^ma*e$", True), ("leak:leaks.c", True), ("leak:^ake", False), ("leak:mak$", False),
    ("race:make", False), ("# leak:make", False), ("", False),
    (entry("Memcheck:Leak", "fun:malloc", "fun:make", "fun:lose"), True), (entry("Memcheck:Leak", "...", "fun:l?s*"), True),
    (entry("Memcheck:Leak", "match-leak-kinds: definite", "fun:*alloc", "obj:*/leaks-*"), True),
    (entry("Memcheck:Leak", "match-leak-kinds: reachable", "..."), False), (entry("Memcheck:Leak", "fun:malloc", "fun:lose"), False),
    (entry("Memcheck:Leak", "...", f"src:{at('lose')}"), True), (entry("Memcheck:Leak", "...", "src:leaks.c:1"), False),
    (entry("Memcheck:Leak", "fun:calloc", "..."), False), (entry("Memcheck:Param", "write(buf)", "..."), False), (entry("Helgrind:Race", "..."), False)])
def test_matching(text, matches):
    result = with_file(text)
    summary = result.report["summary"]
    assert (result.returncode, summary["suppressed_blocks"], summary["lost_blocks"]) == ((0, 1, 0) if matches else (23, 0, 1))


@only_with_all
@pytest.mark.parametrize("name", ["lose", "free_twice", "lose_directory"])
def test_entries_that_valgrind_generates(name):
    log = run("valgrind", "-q", "--leak-check=full", "--gen-suppressions=all", *case(name)).stderr
    result = with_file("".join(line for line in log.splitlines(True) if not line.startswith("==")), *case(name))
    assert_clean(result)
    assert "suppressed" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_way_of_saving_changes_nothing(encoding):
    text = "# café\n\n leak: other \n" + entry("Memcheck:Leak", "\tfun:malloc  ", "", "fun: make")
    assert_clean(with_file(text.replace("\n", "\r\n").rstrip().encode(encoding)))


@pytest.mark.parametrize("content, cause", [
    ("leak:a\nleek:b\n", "supp:2: expected leak:PATTERN"), ("\n{\nname\nMemcheck:Leak\nfun:a\n", "supp:2: this entry is not closed"),
    (entry("Memcheck:Leak", "make"), "supp:4: expected fun:NAME"), ("leak:\n", "supp:1: leak: has no pattern"),
    ("\x7fELF\0\0", "supp:1: a NUL byte"), ("leak:" + "a" * 20000, "limit of 16384"), ("#\n" * (3 << 20), "limit of 4 MiB")], ids=range(7))
def test_malformed_file_is_refused_before_the_program_starts(content, cause):
    result = with_file(content, "touch", "started")
    assert result.returncode == 2 and cause in result.stderr and not Path("started").exists()


@pytest.mark.parametrize("kind, word", [("Memcheck:Leek", "Leek"), ("memcheck:Leak", "memcheck"), ("dbgheap:Damaged", "Damaged"),
                                        ("Memcheck:Cond", None), ("Memcheck:Value8", None), ("Helgrind,drd:Race", None)])
def test_misspelt_kind_gets_one_warning(kind, word):
    result = with_file(entry(kind, "..."), "sh", "-c", "/bin/true; /bin/true")
    assert result.stderr.count("warning:") == result.stderr.count(f"supp:3: the entry is skipped, since '{word}'") == bool(word)


def test_commands_apply_them_and_held_blocks_go_along():
    Path("supp").write_text("leak:^lose$\n")
    for of_run, of_command in ((["--suppressions=supp"], []), ([], ["--suppressions=supp"])):
        with fixture.running(options=of_run) as process:
            result = dbgheap("leaks", "--lost", "--json", "--pid", process.pid, *of_command)
        assert result.returncode == 0 and json.loads(result.stdout)["summary"]["suppressed_blocks"] == 2
    ring = with_file(entry("Memcheck:Leak", "match-leak-kinds: definite", "..."), *case("lose_ring"))
    assert ring.returncode == 0 and ring.report["summary"]["suppressed_blocks"] == 3


def test_dbgheap_header():
    result = checked(build("additions.cpp", *LINKED), "ignore_and_check")
    assert [leak["bytes"] for leak in result.report["leaks"]] == [33] and result.stderr.count("33 bytes in 1 block lost: ") == 2
    assert run(build("additions.cpp", LINKED[1]), "compile_away").returncode == 0
