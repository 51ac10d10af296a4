"""Which files the output options may write, with what modes, and how runs share them."""
import json
import os
import shutil
from pathlib import Path

import pytest

import fixture
from support import DBGHEAP, RUNTIME, assert_refused, case, dbgheap, json_lines, run, server

OPTIONS = ["json", "html", "xml-file", "log-file", "pprof"]


def contents():
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def precious():
    shutil.copy("/bin/echo", "app")
    shutil.copyfile("/bin/echo", "library")
    os.link("app", "hard-link")
    Path("link").symlink_to("app")
    for name, text in {"script": "#!/bin/sh\n", "rules": "race:x\n", "more rules": "# old\nleak:x\n", "main.c": "int x;\n",
                       "data": "1\n", "report": "dbgheap: old\n"}.items():
        Path(name).write_text(text)
    return contents()


@pytest.mark.parametrize("option", OPTIONS)
def test_run_keeps_programs_and_inputs(option, precious):
    for name in ("app", "library", "hard-link", "link", "script", "rules", "more rules", "main.c", "data"):
        result = dbgheap("run", "--log-file=report", "--suppressions=rules", f"--{option}", f"./{name}", "test", "-e", "data")
        assert_refused(result, "will not overwrite")
    assert contents() == precious


@pytest.mark.parametrize("option", OPTIONS)
def test_preloaded_runtime_keeps_them_too(option, precious):
    for name in ("app", "rules", "data"):
        result = run("cat", "data", env={"LD_PRELOAD": RUNTIME, "DBGHEAP_OPTIONS": f"{option}={name} suppressions=rules leaks=none"})
        assert (result.returncode, result.stdout, result.stderr.count("will not overwrite")) == (0, "1\n", 1)
    assert contents() == precious


def test_commands_keep_them_too(core, precious):
    for option in ("--html", "--pprof"):
        for name in ("app", "rules", core):
            assert_refused(dbgheap("top", "--core", core, "--suppressions", "rules", option, name), "will not overwrite")
    assert contents() == precious


def test_dash_is_not_taken_for_a_file(core):
    for option in OPTIONS:
        assert_refused(dbgheap("run", f"--{option}=-", "true"), "give /dev/stdout")
    for option in ("--html", "--pprof"):
        assert_refused(dbgheap("top", "--core", core, option, "-"), "give /dev/stdout")
    assert not Path("-").exists()


@pytest.mark.parametrize("option", OPTIONS)
def test_inherited_file_keeps_its_content(option):
    for name in ("/dev/stdout", "/dev/fd/1"):
        Path("log").write_text("earlier\n")
        run("sh", "-c", '"$@" >>log', "sh", DBGHEAP, "run", f"--{option}={name}", "true")
        assert Path("log").read_bytes().startswith(b"earlier\n") and Path("log").stat().st_size > len("earlier\n")


def test_one_file_cannot_take_two_documents():
    assert_refused(dbgheap("run", "--json=out", "--html=out", "true"), "overwrite each other")
    assert_refused(dbgheap("report", "--sarif=out", "--html=out", "."), "overwrite each other")


def test_earlier_report_is_replaced_even_where_all_files_are_executable():
    for _ in range(2):
        assert dbgheap("run", *[f"--{option}={option}" for option in OPTIONS], *case("lose")).returncode == 23
        for option in OPTIONS:
            os.chmod(option, 0o777)
    assert json.loads(Path("json").read_text())["command"] == case("lose")


@pytest.mark.parametrize("umask, mode", [("000", 0o644), ("077", 0o600), ("777", 0o600)])
def test_modes_do_not_follow_a_careless_umask(umask, mode):
    script = f'umask {umask}; "$@" >/dev/null & echo $!; wait'
    result = dbgheap("run", "--children", *[f"--{option}={option}.%p" for option in OPTIONS], "sh", "-c", script, "sh", *case("lose"))
    assert result.returncode == 23
    assert [os.stat(f"{option}.{result.stdout.strip()}").st_mode & 0o777 for option in OPTIONS] == [mode] * len(OPTIONS)


def test_json_file_is_kept_while_another_run_uses_it():
    with server("--json=all.json", fixture.program()):
        for _ in range(2):
            assert "--json-append" in dbgheap("run", "--json=all.json", *case("lose")).stderr
    assert len(json_lines(Path("all.json").read_text())) == 2


def test_json_file_outlasts_a_pause_between_parallel_runs():
    try:
        os.setxattr(".", "user.probe", b"")
    except OSError:
        pytest.skip("the file system has no extended attributes")
    with server("--json=all.json", fixture.program()):
        dbgheap("run", "--json=all.json", *case("lose"))
    dbgheap("run", "--json=all.json", *case("lose"))
    assert len(json_lines(Path("all.json").read_text())) == 2
    run("xargs", DBGHEAP, "run", "--json=all.json", *case("lose"), input="next")
    assert [report["command"][-1] for report in json_lines(Path("all.json").read_text())] == ["next"]


@pytest.mark.parametrize("options", [["--json=out/all.json", "--json-append"], ["--json=out"], ["--json=out/new/"]])
def test_parallel_runs_lose_nothing(options):
    os.mkdir("out")
    run("xargs", "-P8", "-n1", DBGHEAP, "run", *options, *case("lose"), input=" ".join(map(str, range(24))))
    reports = [report for path in Path("out").rglob("*.json") for report in json_lines(path.read_text())]
    assert sorted(int(report["command"][-1]) for report in reports) == list(range(24))
