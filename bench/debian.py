"""Runs many of Debian's programs with and without dbgheap, and compares their output and status."""
import json
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import List, Optional, Tuple

from measure import ROOT

CODE = "#include <string.h>\nint main(int count, char **words)\n{\n\treturn count > 1 ? (int)strlen(words[1]) : 0;\n}\n"
PREPARATION = ("sed s/77/x/ text > other; sort text > words; diff text other > change.diff; gzip -nk text; cp -r /usr/include/linux/netfilter tree; "
               "gcc -g -c code.c; gcc -S code.c; ar rcD library.a code.o; truncate -s 2M disk; infocmp dumb > terminal.ti; "
               "python3 -m zipfile -c archive.zip text")


def _prepare(directory: Path) -> None:
    directory.mkdir()
    files = {"text": "".join(f"{n * 7919 % 100003} line\n" for n in range(20000)), "code.c": CODE, "pairs": "a b\nb c\na c\n",
             "data.json": json.dumps([{"n": n} for n in range(5000)]), "script.lua": "return 1", "sum.bc": "scale=300; 4*a(1)\nquit\n",
             "page.1": ".TH PAGE 1\n.SH NAME\npage \\- a page\n.SH DESCRIPTION\n" + "Some words.\n" * 500}
    for name, content in files.items():
        (directory / name).write_text(content)
    subprocess.run(["sh", "-c", PREPARATION], cwd=directory, check=True, capture_output=True)


def _run(command: List[str], directory: Path) -> Tuple[int, bytes]:
    """In a fresh copy of the files, which is at the same path every time."""
    shutil.rmtree(directory / "work", ignore_errors=True)
    shutil.copytree(directory / "files", directory / "work")
    variables = {"PATH": "/usr/bin:/usr/sbin", "HOME": str(directory / "work"), "LC_ALL": "C.UTF-8", "PYTHONMALLOC": "malloc"}
    result = subprocess.run(command, cwd=directory / "work", env=variables, stdin=subprocess.DEVNULL, capture_output=True, timeout=600, check=False)
    return result.returncode, result.stdout


def _complaint(dbgheap: List[str], command: List[str], directory: Path) -> Optional[str]:
    log = directory / "log"
    alone = _run(command, directory)
    checked = _run([*dbgheap, "--error-exitcode=0", "--leaks=none", "--quiet", f"--log-file={log}", *command], directory)
    errors = [line for line in log.read_text(errors="replace").splitlines() if line.startswith("dbgheap:")]
    if errors:
        is_confirmed = _run(["valgrind", "-q", "--trace-children=yes", "--undef-value-errors=no", "--error-exitcode=99", *command], directory)[0] == 99
        return f"{errors[0]} ({'' if is_confirmed else 'NOT '}confirmed by Valgrind)"
    if checked != alone:
        return "its output or status differs" + (", as it does between two runs alone" if _run(command, directory) != alone else "")
    return None


def compare(dbgheap: List[str]) -> None:
    print(f"\ndbgheap {shlex.join(dbgheap[1:])}", flush=True)
    lines = (ROOT / "bench/debian_programs.txt").read_text().splitlines()
    commands = [shlex.split(line) for line in lines if not line.startswith("#")]
    present = [command for command in commands if shutil.which(command[0], path="/usr/bin:/usr/sbin")]
    with tempfile.TemporaryDirectory() as name:
        _prepare(Path(name) / "files")
        complaints = [(command[0], _complaint(dbgheap, command, Path(name))) for command in present]
    for program, complaint in complaints:
        if complaint:
            print(f"{program}: {complaint}")
    troubled = {program for program, complaint in complaints if complaint}
    programs = {os.path.realpath(shutil.which(program, path="/usr/bin:/usr/sbin") or "") for program, _ in complaints}
    print(f"\n{len(programs)} different programs; {len(troubled)} differed or had an error; {len(commands) - len(present)} are not installed")
