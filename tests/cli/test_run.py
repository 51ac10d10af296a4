"""The command line, and the programs that it refuses."""
import os
import re
import shutil
import signal

import pytest

from support import BUILD, ROOT, build, case, dbgheap, only_with_all, run


def test_clean_run_prints_one_line_and_changes_nothing():
    result = dbgheap("run", "sh", "-c", "cat; exit 7", input="text")
    assert (result.returncode, result.stdout) == (7, "text") and re.fullmatch(r"dbgheap: no heap errors, no leaks.*\n", result.stderr)
    assert dbgheap("run", "--quiet", "true").stderr == ""


@pytest.mark.parametrize("words, status", [
    ("lose", 23), ("--leaks=none lose", 0), ("keep", 0), ("--leaks=all keep", 23), ("--show-reachable keep", 0),
    ("--error-exitcode 5 -- lose", 5), ("--error-exitcode=0 lose exit", 3), ("--on-error=abort free_twice", -signal.SIGABRT),
    ("--break-alloc=1 lose", -signal.SIGTRAP), ("no-such-program", 127), ("/etc/passwd", 126), ("/", 126)])
def test_exit_status(words, status):
    assert dbgheap("run", *(part for word in words.split() for part in (case(word) if word in ("lose", "keep", "free_twice") else [word]))).returncode == status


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


@only_with_all
@pytest.mark.parametrize("flags, cause", [(["-static"], "statically linked"), (["-static-pie"], "statically linked"),
                                          (["-m32"], "32-bit"), (["-fsanitize=address"], "sanitizer"),
                                          (["-fsanitize=address", "-static-libasan"], "sanitizer")])
def test_program_that_cannot_be_entered(flags, cause):
    result = dbgheap("run", build(str(ROOT / "examples/leak.c"), *flags))
    assert result.returncode == 2 and cause in result.stderr and "no leaks" not in result.stderr


def test_setuid_program():
    program = shutil.copy("/bin/true", "setuid") if os.geteuid() == 0 else shutil.which("su")
    if os.geteuid() == 0:
        os.chown(program, 65534, 65534)
        os.chmod(program, 0o4755)
    result = dbgheap("run", os.path.abspath(program))
    assert result.returncode == 2 and "setuid" in result.stderr


def test_child_status_file_is_removed_even_if_it_has_no_record(tmp_path):
    script = 'file=${DBGHEAP_RUN#*:}; : > "$file"; echo "$file"'
    result = dbgheap("run", "sh", "-c", script, env={"TMPDIR": str(tmp_path)})
    assert result.stdout.startswith(str(tmp_path)) and not os.path.exists(result.stdout.strip())
