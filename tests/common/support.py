"""Builds the test programs, and runs them under the dbgheap in DBGHEAP_BUILD."""
import contextlib
import ctypes
import functools
import hashlib
import json
import os
import re
import resource
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from watchdog import threads_of

ROOT = Path(__file__).resolve().parents[2]
TESTS = ROOT / "tests"
SOURCES = [path for path in TESTS.rglob("*") if path.suffix in (".c", ".cpp", ".h", ".rs", ".go")]
BUILD = Path(os.environ.get("DBGHEAP_BUILD", ROOT / "build")).resolve()
DBGHEAP = str(BUILD / "bin/dbgheap")
INSPECTOR = os.environ.get("DBGHEAP_INSPECTOR", DBGHEAP)  # may be a build with sanitizers
VALGRIND = str(BUILD / "bin/dbgheap-valgrind")
RUNTIME = str(BUILD / "lib/libdbgheap.so.1")
LINKED = ("-D_DEBUG", f"-I{ROOT / 'include'}", f"-L{BUILD / 'lib'}", f"-Wl,-rpath,{BUILD / 'lib'}", "-ldbgheap")
ON_PATH = {"PATH": f"{BUILD / 'bin'}:{os.environ['PATH']}"}
NO_READ_CHECKS = ("--guard-pages=off", "--check-calls=no")
OPTIMISED = ("-O2", "-fomit-frame-pointer")
SHARED = ("-shared", "-fPIC")
# conda-forge's compilers bring an older C library than dbgheap needs.
SYSTEM_LIBC = ("--sysroot=/", "-isystem/usr/include/x86_64-linux-gnu", "-B/usr/lib/x86_64-linux-gnu", "-Wl,-rpath-link,/usr/lib/x86_64-linux-gnu")
OUTPUT = None
COMMANDS_RUN = []  # by the current test, for the report of its failure

# For a test that needs more than scripts/test installs without --all.
only_with_all = pytest.mark.skipif(not os.environ.get("DBGHEAP_TEST_ALL"), reason="scripts/test --all runs it")


def source(name):
    """A test program's path, given that or its bare name."""
    (path,) = [Path(name)] if os.path.isabs(name) else [path for path in SOURCES if path.name == name]
    return path


@functools.lru_cache(maxsize=None)
def find_line(pattern):
    """The path and number of the one line in all test programs that matches."""
    (found,) = [(path, number) for path in SOURCES for number, line in enumerate(path.read_text().splitlines(), 1) if re.search(pattern, line)]
    return found


def find_case(name):
    return find_line(rf"^CASE\({name}\)")


@functools.lru_cache(maxsize=None)
def build(name, *flags, compiler=None):
    path = source(name)
    compiler = compiler or ("g++" if path.suffix == ".cpp" else "gcc")
    program = OUTPUT / f"{path.stem}-{hashlib.sha1(repr((name, flags, compiler)).encode()).hexdigest()[:8]}"
    subprocess.run([compiler, "-g", "-w", "-pthread", "-fno-builtin", "-D_GNU_SOURCE", f"-I{TESTS / 'common'}", path.name, "-o", program, *flags],
                   cwd=path.parent, check=True)
    return str(program)


def case(words, *flags, compiler=None):
    """The command that runs a CASE, given its name and arguments."""
    return [build(find_case(words.split()[0])[0].name, *flags, compiler=compiler), *words.split()]


def at(marker):
    """The file:line that ends in the comment @marker."""
    path, number = find_line(rf"@{marker}( |$)")
    return f"{path.name}:{number}"


def file_line(frame):
    return f"{os.path.basename(frame['file'] or '')}:{frame['line']}"


def run(*command, env=None, input="", **options):
    """Ends the command's whole process group if the test is interrupted."""
    COMMANDS_RUN.append([str(word) for word in command])
    with subprocess.Popen(COMMANDS_RUN[-1], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=options.pop("stderr", subprocess.PIPE), text=True, errors="replace",
                          env={**os.environ, **(env or {})}, start_new_session=True, **options) as process:
        try:
            stdout, stderr = process.communicate(input)
        except BaseException:
            with contextlib.suppress(ProcessLookupError):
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


def assert_at(stack, marker):
    """The innermost frame in the marked line's file is at that line."""
    file = at(marker).split(":")[0]
    assert [file_line(frame) for frame in stack if file_line(frame).startswith(file + ":")][:1] == [at(marker)]


def limited(limit, value):
    return lambda: resource.setrlimit(limit, (value, value))


def allow_tracing():
    """A preexec_fn. Where the kernel has Yama, only root could otherwise attach to the program."""
    PR_SET_PTRACER, PR_SET_PTRACER_ANY = 0x59616D61, ctypes.c_long(-1)
    ctypes.CDLL(None).prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0)


@contextlib.contextmanager
def server(*words):
    """Runs a program that prints a line when it is ready, and then waits for input."""
    with subprocess.Popen([DBGHEAP, "run", "--quiet", *words], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
                          preexec_fn=allow_tracing) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def full_pipe(path):
    """Makes a named pipe that blocks its writers. Yields the file that drains it."""
    os.mkfifo(path)
    with open(os.open(path, os.O_RDWR | os.O_NONBLOCK), "r+b", buffering=0) as pipe:
        while pipe.write(b"x" * 4096):
            pass
        yield pipe


def wait_until_asleep(process):
    """Waits until the main thread blocks."""
    while not any((thread.id, thread.state) == (process.pid, "S") for thread in threads_of(process.pid)):
        assert process.poll() is None
        time.sleep(0.01)


def gcore(pid):
    assert run("gcore", "-o", "dump", pid).returncode == 0
    return f"dump.{pid}"


def json_lines(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith('{"schema"')]


def ask(question, *target):
    return json.loads(dbgheap(*question.split(), "--json", *target).stdout)


def assert_refused(result, cause):
    assert result.returncode == 2 and not result.stdout
    assert cause in result.stderr and result.stderr.count("\n") == 1, result.stderr


def must(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def plugin(name="plugin_inner", frame=16):
    return build("plugin.c", *SHARED, *OPTIMISED, f"-DNAME={name}", f"-DFRAME={frame}")


def assert_silently_clean(result):
    assert_clean(result)
    assert len([line for line in result.stderr.splitlines() if "threads waited" not in line]) == 1, result.stderr


def assert_exact(result, kind, marker, offset):
    error = only_error(result)
    assert (error["kind"], error["exact"], error["offset"]) == (kind, True, offset), result.stderr
    assert_at(error["stack"], marker)
    assert_at(error["block"]["allocated"], "make")
    assert result.returncode == 23 and at(marker) in result.stderr
    return error


def needing(compiler, *more):
    """Parameters of a test, the first of which is a compiler."""
    return pytest.param(compiler, *more, marks=[only_with_all] if "clang" in compiler else [])


def newest(tool):
    """The path of conda-forge's build of a tool. Skips the test if scripts/test --all has not installed it."""
    if "DBGHEAP_NEWEST_TOOLS" not in os.environ:
        pytest.skip("scripts/test --all runs it where micromamba is present")
    return os.path.join(os.environ["DBGHEAP_NEWEST_TOOLS"], "bin", tool)


def assert_same_as_native(command, *options, **settings):
    """The program prints the same and ends the same way with dbgheap. Returns that run."""
    native = run(*command, **settings)
    result = checked(*options, *command, **settings)
    assert native.stdout and (result.returncode, result.stdout) == (native.returncode, native.stdout), result.stderr
    return result


def kinds(result):
    return [error["kind"] for error in result.report["errors"]]


def rows_of(name, case_name):
    """The line, function and access of each ROW in one case of a test program."""
    lines = source(name).read_text().splitlines()
    first = lines.index(f"CASE({case_name})")
    return [(index + 1, *match.groups()) for index in range(first, lines.index("}", first))
            if (match := re.match(r" +ROW\((\w+), (\w+),", lines[index]))]
