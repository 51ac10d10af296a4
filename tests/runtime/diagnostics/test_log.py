"""Where reports go."""
import json
from pathlib import Path

import pytest

from support import OPTIMISED, RUNTIME, case, dbgheap, run


@pytest.mark.parametrize("closes_all", [0, 1])
def test_report_reaches_the_first_stderr_and_not_its_successor(tmp_path, closes_all):
    with open("log", "w") as log:
        assert dbgheap("run", *case("reuse_stderr", *OPTIMISED), tmp_path / "data", closes_all, stderr=log).returncode == 23
    assert "8 bytes in 1 block lost" in Path("log").read_text() and Path("data").read_text() == ""


def test_relative_log_survives_chdir(tmp_path):
    run(*case("reuse_stderr", *OPTIMISED), tmp_path / "data", 0, env={"LD_PRELOAD": RUNTIME, "DBGHEAP_OPTIONS": "log-file=log"})
    assert "8 bytes in 1 block lost" in Path("log").read_text()


def test_files_are_made_even_by_a_clean_run():
    result = dbgheap("run", "--quiet", "--log-file=a log.%p", "--json=j.%p", "--xml-file=x", "sh", "-c", "echo $$")
    pid = int(result.stdout)
    assert Path(f"a log.{pid}").read_text() == "" and json.loads(Path(f"j.{pid}").read_text())["pid"] == pid and Path("x").stat().st_size
