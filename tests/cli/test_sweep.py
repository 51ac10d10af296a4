"""Failing each allocation stack in turn."""
import shlex
from pathlib import Path

import pytest

from support import ON_PATH, at, case, checked, dbgheap, run


@pytest.mark.parametrize("jobs", [1, 4])
def test_sweep_lists_the_bad_paths(jobs):
    result = checked(f"--jobs={jobs}", "--timeout", 5, *case("error_paths"), command="sweep")
    paths = result.report["bad_paths"]
    assert result.returncode == 23 and "sweep 6/6, 4 bad" in result.stderr
    assert [path["outcome"] for path in paths] == ["crash", "leak", "heap error", "hang"]
    for path, marker in zip(paths, ["unchecked", "leaks_first", "frees_twice", "hangs"]):
        assert at(marker) in path["stack"] and path["command"] in result.stdout
    assert "double free" in run(*shlex.split(paths[2]["command"]), env=ON_PATH).stderr


def test_sweep_of_sound_error_paths_passes_and_leaves_nothing(tmp_path):
    result = dbgheap("sweep", "cat", input="text\n", env={"TMPDIR": str(tmp_path), "LC_ALL": "C"})
    assert result.returncode == 0 and "0 bad paths among" in result.stdout and not list(Path().iterdir())
