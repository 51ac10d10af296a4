import sys

import pytest

pytest.register_assert_rewrite("scene", "support")

import scene  # noqa: E402
import support  # noqa: E402


@pytest.fixture(autouse=True)
def in_own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DBGHEAP_OPTIONS", "LD_PRELOAD", "NO_COLOR", "DEBUGINFOD_URLS", "VALGRIND_OPTS"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session", autouse=True)
def program_directory(tmp_path_factory):
    support.OUTPUT = tmp_path_factory.mktemp("programs")
    sys.path.insert(0, str(support.BUILD / "lib/python3/dist-packages"))


@pytest.fixture
def core(in_own_directory):
    with scene.running() as process:
        return support.gcore(process.pid)
