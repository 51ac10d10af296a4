"""Failing each allocation stack in turn."""
import shlex
from pathlib import Path

import pytest

from support import ON_PATH, at, case, checked, dbgheap, run

NO_TIMEOUT = "--timeout=1000000"  # so that a busy machine makes no run a hang


@pytest.mark.parametrize("jobs", [1, 4])
def test_sweep_lists_the_bad_paths(jobs):
    result = checked(f"--jobs={jobs}", NO_TIMEOUT, *case("error_paths"), command="sweep")
    paths = result.report["bad_paths"]
    assert result.returncode == 23 and [line for line in result.stderr.splitlines() if "/5" in line] == ["dbgheap: sweep 5/5, 3 bad"]
    assert [path["outcome"] for path in paths] == ["crash", "leak", "heap error"]
    for path, marker in zip(paths, ["unchecked", "leaks_first", "frees_twice"]):
        assert at(marker) in path["stack"] and path["command"] in result.stdout
    assert "  to find" not in result.stdout and "  to stop there" not in result.stdout  # those commands would lack --fail-alloc
    assert "double free" in run(*shlex.split(paths[2]["command"]), env=ON_PATH).stderr


def test_sweep_ends_a_hang():
    (path,) = checked(*case("hang_without_memory"), command="sweep").report["bad_paths"]
    assert path["outcome"] == "hang" and at("hangs") in path["stack"]


def test_timeout_applies_to_the_run_without_failures():
    result = dbgheap("sweep", "--timeout=0.1", "sleep", "infinity")
    assert result.returncode == 2 and "does not end within --timeout" in result.stderr


def test_sweep_of_correct_error_paths_passes_and_leaves_nothing(tmp_path):
    result = dbgheap("sweep", NO_TIMEOUT, "cat", input="text\n", env={"TMPDIR": str(tmp_path), "LC_ALL": "C"})
    assert result.returncode == 0 and "0 bad paths among" in result.stdout and not list(Path().iterdir())
