"""Debian's own programs behave as they do without dbgheap, and what it calls lost Valgrind does too."""
import re
from pathlib import Path

import pytest

from commands import COMMANDS, FILES, HISTORY, VARIABLES
from support import checked, run


@pytest.fixture(scope="module")
def input_directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("inputs")
    for name, content in FILES.items():
        (directory / name).write_text(content)
    assert run("sh", "-c", HISTORY, cwd=directory).returncode == 0
    return directory


@pytest.fixture(autouse=True)
def among_inputs(in_own_directory, input_directory, monkeypatch):
    monkeypatch.chdir(input_directory)


@pytest.mark.parametrize("name", COMMANDS)
def test_same_behaviour_and_no_heap_error(name):
    plain = run(*COMMANDS[name], env=VARIABLES)
    result = checked("--error-exitcode=0", "--children", "--log-file=log", *COMMANDS[name], env=VARIABLES)
    assert (result.returncode, result.stdout, result.stderr) == (plain.returncode, plain.stdout, plain.stderr)
    assert plain.returncode in (0, 3) and result.reports
    assert not any(report["errors"] for report in result.reports), Path("log").read_text()


def lost_under_valgrind(name):
    log = run("valgrind", "--leak-check=summary", "--undef-value-errors=no", "--child-silent-after-fork=yes", *COMMANDS[name], env=VARIABLES).stderr
    assert "HEAP SUMMARY" in log
    return sum(int(blocks.replace(",", "")) for blocks in re.findall(r"(?:definitely|indirectly) lost: \S+ bytes in (\S+) blocks", log))


@pytest.mark.parametrize("name", ["ls", "sort", "git", "perl", "g++ -c", "python3", "bash", "sqlite3", "cmake"])
def test_lost_blocks_agree_with_valgrind(name):
    assert checked(*COMMANDS[name], env=VARIABLES).report["summary"]["lost_blocks"] == lost_under_valgrind(name)
