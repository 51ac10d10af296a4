"""What the first process reports for its children, and the lists of suppressions."""
import re
from pathlib import Path

from support import build, case, checked, dbgheap


def suite(*tests):
    return ["--children", "sh", "-c", "".join(f"{build('suite.c')} {words} & " for words in tests) + "wait"]


def test_each_output_names_the_commands():
    result = checked("--html=page.html", *suite("inlined", "inlined=2 '<b>'", "twice", "clean"))
    assert sorted(report["command"][1:] for report in result.reports[:-1]) == [["clean"], ["inlined"], ["inlined=2", "<b>"], ["twice"]]
    listed = result.stderr.split("these child processes had defects\n")[1]
    assert sorted(re.findall(r"/suite-\w+ (.*)", listed)) == ["inlined", "inlined=2 <b>", "twice"]
    assert re.search(r"in child process \d+: .* inlined\ndbgheap: 16 bytes in 1 block lost", result.stderr)
    page = Path("page.html").read_text()
    assert page.count('data-kind="lost"') == page.count('data-kind="double-free"') == 1
    assert "48 bytes in 3 blocks lost" in page and "inlined=2 &#39;&lt;b&gt;&#39;" in page
    assert re.search(r"==\d+== Command: .* inlined\n", dbgheap("run", "--log-format=valgrind", *suite("inlined")).stderr)


def test_generated_entries_are_distinct_and_named_and_work():
    tests = suite("inlined twice", "inlined twice", "two overflow")
    entries = re.findall(r"(?ms)^{\n.*?^}\n", dbgheap("run", "--gen-suppressions", *tests).stderr)
    assert sorted(entry.split("\n")[1].strip() for entry in entries) == [
        "double-free in frees_twice, suite.c", "leak in inlined, suite.c", "leak in two_lines, suite.c", "leak in two_lines, suite.c",
        "overflow of a block allocated in overflows, suite.c"]
    Path("rules").write_text("".join(entries))
    result = dbgheap("run", "--suppressions=rules", "--unused-suppressions", *tests)
    assert result.returncode == 0 and "unused" not in result.stderr


def test_stacks_that_differ_only_in_lines_get_one_entry():
    assert dbgheap("run", "--gen-suppressions", *case("lose_from_two_lines")).stderr.count("Memcheck:Leak") == 1


def test_unused_suppressions():
    Path("rules").write_text("leak:inlined\nleak:gone\n{\nan old bug\nMemcheck:Free\nfun:free\nfun:gone\n}\n")
    result = dbgheap("run", "--quiet", "--suppressions=rules", "--unused-suppressions", *suite("inlined", "clean"))
    assert result.returncode == 0 and re.findall("unused suppression: .*/(.*)", result.stderr) == ["rules:2: leak:gone", "rules:3: an old bug"]
    result = dbgheap("run", "--leaks=none", "--suppressions=rules", "--unused-suppressions", build("suite.c"), "inlined")
    assert re.findall("unused suppression: .*/(.*)", result.stderr) == ["rules:3: an old bug"]
