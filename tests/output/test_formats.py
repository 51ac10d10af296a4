"""Text and XML."""
import re
import shutil
from xml.etree import ElementTree

import pytest

import fixture
from support import DBGHEAP, VALGRIND, build, case, checked, must, run
from terminal import Terminal


def test_odd_bytes_in_a_path_stay_text():
    name = "./a\033[31m\"\\n\n\udcff"
    shutil.copy(build("leaks.c", "-s"), name)
    result = checked(name, "lose")
    assert "\033" not in result.stderr and r"a\x1b[31m" in result.stderr
    assert result.report["leaks"][0]["allocated"][0]["module"].endswith("a\033[31m\"\\n\n\ufffd")


@pytest.mark.parametrize("variables, has_colour", [({}, True), ({"NO_COLOR": "1"}, False)])
def test_colour(variables, has_colour):
    with Terminal(DBGHEAP, "run", *case("lose"), env=variables) as terminal:
        assert ("\033[" in terminal.expect("to stop there")) == has_colour


def test_xml_as_jenkins_asks_for_it():
    assert re.search(r"\d+\.\d+\.\d+", must(VALGRIND, "--version"))
    run(VALGRIND, "--tool=memcheck", "--leak-check=full", "--show-reachable=no", "--undef-value-errors=no", "--track-origins=no",
        "--child-silent-after-fork=yes", "--trace-children=no", "--gen-suppressions=all", "--xml=yes", "--xml-file=out.xml",
        fixture.program(), "overflow", "release", "release", "<&\1>", "exit")
    root = ElementTree.parse("out.xml").getroot()
    assert [child.tag for child in root] == ["protocolversion", "protocoltool", "preamble", "pid", "ppid", "tool", "args", "status",
                                             "error", "error", "status", "error", "error", "errorcounts", "suppcounts"]
    assert (root.findtext("protocolversion"), root.findall("args/argv/arg")[3].text) == ("4", r"<&\x01>")
    assert [kind.text for kind in root.findall("error/kind")] == ["InvalidWrite", "InvalidFree", "Leak_DefinitelyLost", "Leak_IndirectlyLost"]
    leak = root.findall("error")[2]
    assert [leak.findtext(path) for path in ("xwhat/leakedbytes", "stack/frame/fn", "stack/frame/file")] == ["203", "make", "fixture.cpp"]
