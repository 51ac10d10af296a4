"""Set-ups from Valgrind and LeakSanitizer work unchanged."""
import re
import shlex
from pathlib import Path

import pytest

from support import VALGRIND, case, checked, must, newest, only_with_all, run


def entries_in(text):
    return "".join(re.findall(r"^\{\n.*?^\}\n", text, re.MULTILINE | re.DOTALL))


def test_sanitizer_hooks():
    assert checked(*case("lose_by_default_suppression")).report["summary"]["suppressed_bytes"] == 1
    assert [leak["bytes"] for leak in checked(*case("lose_on_purpose")).report["leaks"]] == [4]
    assert checked(*case("lose_on_purpose"), env={"TURN_OFF": "1"}).returncode == 0
    assert checked(*case("check_early_then_lose")).returncode == 0
    for words, lost in (("hold_in_root_region", 8), ("hold_in_root_region unregister", 13)):
        result = checked(*case(words))
        assert (result.returncode, result.report["summary"]["lost_bytes"]) == (23, lost), result.stderr


@pytest.mark.parametrize("words", ["lose_in_many_ways", "misuse_in_many_ways", "damage_quietly"])
def test_generated_suppressions_give_a_clean_baseline_and_hide_nothing_else(words):
    first = checked("--gen-suppressions", *case(words, "-O2"))
    Path("baseline").write_text(entries_in(first.stderr))
    assert first.returncode == 23 and checked("--suppressions=baseline", *case(words, "-O2")).returncode == 0
    assert checked("--suppressions=baseline", *case("lose_on_purpose", "-O2")).returncode == 23


@pytest.mark.parametrize("way", range(4))
def test_generated_suppression_tells_inlined_calls_and_library_calls_apart(way):
    Path("baseline").write_text(entries_in(checked("--gen-suppressions", *case(f"lose_one_way {way}", "-O2")).stderr))
    statuses = [checked("--suppressions=baseline", *case(f"lose_one_way {other}", "-O2")).returncode for other in range(4)]
    assert statuses == [0 if other == way else 23 for other in range(4)]


@only_with_all
@pytest.mark.parametrize("is_newest", [False, True])
@pytest.mark.parametrize("words", ["lose_in_many_ways", "misuse_in_many_ways"])
def test_what_valgrind_generates_suppresses_the_same_findings(words, is_newest):
    theirs = run(newest("valgrind") if is_newest else "valgrind", "-q", "--leak-check=full", "--gen-suppressions=all", *case(words, "-O2"))
    Path("theirs").write_text(entries_in(theirs.stderr))
    result = checked("--suppressions=theirs", *case(words, "-O2"))
    assert result.returncode == 0, result.stderr + entries_in(theirs.stderr)


@only_with_all
def test_every_flag_of_valgrinds_is_taken():
    names = set(re.findall(r"^ +(--[\w-]+)=", must(newest("valgrind"), "--help-debug"), re.MULTILINE)) - {"--log-socket", "--xml-socket"}
    assert len(names) > 90 and not [name for name in names if "unknown option" in run(VALGRIND, f"{name}=no", "true").stderr]


@pytest.mark.parametrize("flags, status, shows", [
    ("--leak-check=full", 9, True), ("--memcheck:leak-check=full --massif:heap=no", 9, True), ("--leak-check=summary", 0, False),
    ("--errors-for-leak-kinds=none", 0, True), ("--show-leak-kinds=none", 9, False), ("--leak-check=no --leak-check=full", 9, True)])
def test_flags_that_change_the_verdict(flags, status, shows):
    result = run(VALGRIND, "--error-exitcode=9", *flags.split(), *case("lose_on_purpose"))
    assert (result.returncode, "definitely lost" in result.stderr) == (status, shows)


def test_settings_files_descriptors_and_skipped_children():
    command = case("lose_on_purpose")
    assert "definitely lost" in run(VALGRIND, "--log-fd=1", *command).stdout
    assert run(VALGRIND, "--log-file=log.%q{NAME}", *command, env={"NAME": "a"}).returncode == 23 and Path("log.a").read_text()
    through_shell = ("--trace-children=yes", "sh", "-c", f"{shlex.join(command)}; true")
    assert [run(VALGRIND, f"--trace-children-skip={skipped}", *through_shell).stderr.count("4 bytes in 1 blocks")
            for skipped in ("x", "x,*/valgrind_compat-*")] == [1, 0]
    Path(".valgrindrc").write_text("\ufeff# ours\r\n--errors-for-leak-kinds=none\r\n")
    assert [run(VALGRIND, *flags, *command).returncode for flags in ([], ["--command-line-only=yes"])] == [0, 23]


def test_things_have_valgrinds_names():
    aborted = run(VALGRIND, "--xml-file=out.xml", *case("abort_now")).stderr
    assert "default action of signal 6 (SIGABRT)" in aborted and "Invalid" not in aborted + Path("out.xml").read_text()
    assert "36 (24 direct, 12 indirect) bytes in 1 blocks are definitely lost" in run(VALGRIND, "--xml-file=out.xml", *case("lose_in_many_ways")).stderr
    assert "<leakedbytes>36</leakedbytes>" in Path("out.xml").read_text()


def test_statistics_agree_with_themselves():
    result = checked(*case("ask_for_statistics"))
    assert result.returncode == 0 and "max mmap bytes" in result.stderr


def test_object_pattern_sees_through_a_link():
    must("gcc", "-shared", "-fPIC", "-x", "c", "-", "-o", "libreal.so.1.2", input="void *malloc(unsigned long); void lose(void) { malloc(5); }")
    Path("liblink.so").symlink_to("libreal.so.1.2")
    must("gcc", "-x", "c", "-", "-L.", "-llink", f"-Wl,-rpath,{Path.cwd()}", input="void lose(void); int main(void) { lose(); }")
    Path("theirs").write_text("{\nx\nMemcheck:Leak\nfun:malloc\nobj:*/libreal.so.1.2\n}\n")
    assert [checked(*options, "./a.out").returncode for options in ([], ["--suppressions=theirs"])] == [23, 0]
