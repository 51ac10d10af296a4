"""The command line, the options and the report files."""
import json
import re
import shutil
import signal
from pathlib import Path

import pytest

from support import BUILD, DBGHEAP, ROOT, RUNTIME, build, checked, dbgheap, run
from terminal import Terminal


def test_clean_run_prints_one_line_and_changes_nothing():
    result = dbgheap("run", "sh", "-c", "cat; exit 7", input="text")
    assert (result.returncode, result.stdout) == (7, "text") and re.fullmatch(r"dbgheap: no heap errors, no leaks.*\n", result.stderr)
    assert dbgheap("run", "--quiet", "true").stderr == ""


@pytest.mark.parametrize("words, status", [
    ("bugs lose", 23), ("--leaks=none bugs lose", 0), ("bugs keep", 0), ("--leaks=all bugs keep", 23), ("--show-reachable bugs keep", 0),
    ("--error-exitcode 5 -- bugs lose", 5), ("--error-exitcode=0 bugs lose exit", 3), ("--on-error=abort bugs free_twice", -signal.SIGABRT),
    ("--break-alloc=1 bugs lose", -signal.SIGTRAP), ("no-such-program", 127), ("/etc/passwd", 126), ("/", 126)])
def test_exit_status(words, status):
    assert dbgheap("run", *(build("bugs.c") if word == "bugs" else word for word in words.split())).returncode == status


@pytest.mark.parametrize("words, cause", [
    ("run --leeks=all true", "did you mean 'leaks'"), ("run --leaks=al true", "did you mean 'all'"), ("run --stacks=65 true", "from 0 to 64"),
    ("run --quarantine=1X true", "such as 0, 512K"), ("run --guard-pages=9..1 true", "MIN..MAX"), ("run --json= true", "FILE"),
    ("run --json=/missing/a true", "cannot write"), ("run --tool=memcheck true", "unknown option 'tool'"), ("run", "no program"),
    ("sweep --jobs=0 true", "from 1 to 256"), ("sweep --j=2 true", "unknown option"), ("rnu true", "did you mean 'run'"), ("", "no command")])
def test_bad_usage(words, cause):
    result = dbgheap(*words.split())
    assert result.returncode == 2 and cause in result.stderr and result.stderr.count("\n") == 1


def test_preloading_by_hand_warns_of_bad_options():
    result = run(build("bugs.c"), "lose", env={"LD_PRELOAD": RUNTIME, "DBGHEAP_OPTIONS": "stacks=1:leeks=all error-exitcode=9"})
    assert result.returncode == 9 and "did you mean 'leaks'" in result.stderr
    assert " make " in result.stderr and " main " not in result.stderr


def test_files_are_made_even_by_a_clean_run():
    result = dbgheap("run", "--quiet", "--log-file=a log.%p", "--json=j.%p", "--xml-file=x", "sh", "-c", "echo $$")
    pid = int(result.stdout)
    assert Path(f"a log.{pid}").read_text() == "" and json.loads(Path(f"j.{pid}").read_text())["pid"] == pid and Path("x").stat().st_size


def test_numbers_do_not_depend_on_options():
    def numbers(*options):
        leaks = checked("--show-reachable", *options, build("bugs.cpp"), "new_once").report["leaks"]
        return [leak["numbers"] for leak in leaks]
    for option in ("--stacks=0", "--stacks=64", "--quarantine=0", "--guard-pages", "--delay-free", "--check-every=1", "--html=page"):
        assert numbers(option) == numbers() != []


def test_odd_bytes_in_a_path_stay_text():
    name = "./a\033[31m\"\n\udcff"
    shutil.copy(build("bugs.c", "-s"), name)
    result = checked(name, "lose")
    assert "\033" not in result.stderr and r"a\x1b[31m" in result.stderr
    assert result.report["leaks"][0]["allocated"][0]["module"].endswith("a\033[31m\"\n\ufffd")


@pytest.mark.parametrize("variables, has_colour", [({}, True), ({"NO_COLOR": "1"}, False)])
def test_colour(variables, has_colour):
    with Terminal(DBGHEAP, "run", build("bugs.c"), "lose", env=variables) as terminal:
        assert ("\033[" in terminal.expect("to stop there")) == has_colour


def test_help_manual_and_docs_name_every_option_and_command():
    overview = dbgheap("--help").stdout
    manual = run("man", "--warnings", "-l", BUILD / "share/man/man1/dbgheap.1", env={"MANWIDTH": "200", "LC_ALL": "C"})
    options, commands = re.findall(r"^  --([a-z-]+)", overview, re.M), re.findall(r"^  ([a-z]+) ", overview, re.M)
    assert len(options) > 15 and len(commands) > 15 and manual.stderr == ""
    for option in options:
        assert f"--{option}" in manual.stdout and f"`{option}" in (ROOT / "docs/options.md").read_text()
    for command in set(commands) - {"gdb", "lldb"}:
        assert dbgheap(command, "--help").stdout.startswith(f"Usage: dbgheap {command}")
    assert re.fullmatch(r"dbgheap \d+\.\d+\.\d+\n", dbgheap("--version").stdout)


@pytest.mark.parametrize("line, offers", [("dbgheap bl", "blame blocks block"), ("dbgheap run --qu", "--quarantine= --quiet"),
                                          ("dbgheap run --leaks=n", "none"), ("dbgheap leaks --lo", "--lost")])
def test_bash_completion(line, offers):
    script = '. "$0"; COMP_LINE=$1 COMP_POINT=${#1} COMP_WORDS=($1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _dbgheap; echo "${COMPREPLY[*]}"'
    assert run("bash", "-c", script, BUILD / "share/bash-completion/completions/dbgheap", line).stdout == offers + "\n"
