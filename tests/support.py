"""Builds the test programs, and runs them under the dbgheap in DBGHEAP_BUILD."""
import contextlib
import functools
import hashlib
import json
import os
import re
import resource
import signal
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAMS = ROOT / "tests/programs"
BUILD = Path(os.environ.get("DBGHEAP_BUILD", ROOT / "build")).resolve()
DBGHEAP = str(BUILD / "bin/dbgheap")
INSPECTOR = os.environ.get("DBGHEAP_INSPECTOR", DBGHEAP)  # may be a build with sanitizers
RUNTIME = str(BUILD / "lib/libdbgheap.so.1")
LINKED = ("-D_DEBUG", f"-I{ROOT / 'include'}", f"-L{BUILD / 'lib'}", f"-Wl,-rpath,{BUILD / 'lib'}", "-ldbgheap")
ON_PATH = {"PATH": f"{BUILD / 'bin'}:{os.environ['PATH']}"}
OPTIMISED = ("-O2", "-fomit-frame-pointer")
SHARED = ("-shared", "-fPIC")
OUTPUT = None


@functools.lru_cache(maxsize=None)
def build(source, *flags, compiler=None):
    path = PROGRAMS / source
    compiler = compiler or ("g++" if path.suffix == ".cpp" else "gcc")
    program = OUTPUT / f"{path.stem}-{hashlib.sha1(repr((source, flags, compiler)).encode()).hexdigest()[:8]}"
    subprocess.run([compiler, "-g", "-w", "-pthread", "-fno-builtin", "-D_GNU_SOURCE", path.name, "-o", program, *flags],
                   cwd=path.parent, check=True)
    return str(program)


def line_of(source, marker):
    """The number of the line that ends in the comment @marker."""
    lines = (PROGRAMS / source).read_text().splitlines()
    found = [number for number, line in enumerate(lines, 1) if re.search(rf"@{marker}( |$)", line)]
    assert len(found) == 1, marker
    return found[0]


def run(*command, env=None, timeout=120, input="", **options):
    """Ends the command's whole process group if it passes the time limit."""
    with subprocess.Popen([str(word) for word in command], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=options.pop("stderr", subprocess.PIPE), text=True, errors="replace",
                          env={**os.environ, **(env or {})}, start_new_session=True, **options) as process:
        try:
            stdout, stderr = process.communicate(input, timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def dbgheap(*words, **options):
    return run(INSPECTOR if {"--pid", "--core"} & set(words) else DBGHEAP, *words, **options)


def checked(*words, command="run", **options):
    """Runs a program. The result also has the JSON `reports`, and the last as `report`."""
    with tempfile.NamedTemporaryFile() as file:
        result = dbgheap(command, f"--json={file.name}", *words, **options)
        result.reports = [json.loads(line) for line in Path(file.name).read_bytes().splitlines()]
    result.report = result.reports[-1] if result.reports else None
    return result


def assert_clean(result):
    assert result.returncode == 0, result.stderr
    assert len(result.reports) == 1 and result.report["summary"]["leaks_checked"], result.stderr
    assert not result.report["errors"] and not result.report["leaks"], result.stderr


def only_error(result):
    assert len(result.report["errors"]) == 1, result.stderr
    return result.report["errors"][0]


def functions(stack):
    return [frame["function"] for frame in stack]


def own_line(stack, source):
    """The innermost line of a stack that is in `source`."""
    return next(frame["line"] for frame in stack if frame["file"] == source)


def limited(limit, value):
    return lambda: resource.setrlimit(limit, (value, value))


@contextlib.contextmanager
def server(*words):
    """Runs a program that prints a line when it is ready, and then waits for input."""
    with subprocess.Popen([DBGHEAP, "run", "--quiet", *words], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def gcore(pid):
    assert run("gcore", "-o", "dump", pid).returncode == 0
    return f"dump.{pid}"


def gdb(commands, *words, launcher=(DBGHEAP, "gdb")):
    options = [word for command in commands for word in ("-ex", command)]
    return run(*launcher, "-nx", "-q", "-batch", *options, *words, stderr=subprocess.STDOUT).stdout


def lldb(commands, *words, launcher=(DBGHEAP, "lldb")):
    """A failing command would end a batch, so each runs from a script."""
    Path("commands.lldb").write_text("\n".join(commands) + "\n")
    source = "command source --stop-on-error false --stop-on-continue false commands.lldb"
    output = run(*launcher, "-x", "-b", "--no-use-colors", "-o", source, *words, stderr=subprocess.STDOUT, env={"NO_COLOR": "1"}).stdout
    return output.replace("\r\n", "\n")


def debug(debugger, commands, program, *arguments):
    """Runs commands that are written for GDB in either debugger."""
    if debugger == "gdb":
        output = gdb(commands, "--args", program, *arguments)
    else:
        translated = [re.sub(r"^break ", "b ", re.sub(r"^frame$", "frame info", command)) for command in commands]
        output = lldb(translated, "--", program, *arguments)
    assert "Traceback" not in output and "Python Exception" not in output, output
    return output


def json_lines(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith('{"schema"')]
