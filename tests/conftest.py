import contextlib
import os
import shlex
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent / "common"))
pytest.register_assert_rewrite("debugging", "fixture", "support")

import fixture  # noqa: E402
import support  # noqa: E402
from watchdog import Watchdog  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--exact", action="store_true", help="run the programs with the option exact")


def pytest_configure(config):
    config.addinivalue_line("markers", "native_only: is about what the option exact replaces, so --exact skips it")


@pytest.fixture(autouse=True)
def in_own_directory(request, tmp_path, monkeypatch):
    support.COMMANDS_RUN.clear()
    monkeypatch.chdir(tmp_path)
    for name in ("DBGHEAP_OPTIONS", "LD_PRELOAD", "NO_COLOR", "DEBUGINFOD_URLS", "VALGRIND_OPTS"):
        monkeypatch.delenv(name, raising=False)
    if request.config.getoption("--exact"):
        if request.node.get_closest_marker("native_only"):
            pytest.skip("only without --exact")
        monkeypatch.setenv("DBGHEAP_OPTIONS", "exact")


@pytest.fixture(autouse=True)
def watchdog():
    with Watchdog():
        yield


@pytest.fixture(scope="session", autouse=True)
def program_directory(tmp_path_factory):
    support.OUTPUT = tmp_path_factory.mktemp("programs")
    sys.path.insert(0, str(support.BUILD / "lib/python3/dist-packages"))


@pytest.fixture
def core(in_own_directory):
    with fixture.running() as process:
        return support.gcore(process.pid)


def describe(command):
    """With the place of the CASE that it ran."""
    line = shlex.join(command)
    for program, name in zip(command, command[1:]):
        with contextlib.suppress(ValueError):
            if program.startswith(str(support.OUTPUT)) and name.isidentifier():
                line += "\n    the program is at {}:{}".format(*support.find_case(name))
    return line


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        report.sections.append(("The last commands", "\n".join(map(describe, support.COMMANDS_RUN[-3:]))))


@pytest.fixture(params=["system", "newest"])
def debugger_version(request, monkeypatch, tmp_path):
    """Runs a test with the system's debuggers, and again with conda-forge's."""
    if request.param == "newest":
        (tmp_path / "bin").mkdir()
        for tool in ("gdb", "lldb"):
            (tmp_path / "bin" / tool).symlink_to(support.newest(tool))
        monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    return request.param
