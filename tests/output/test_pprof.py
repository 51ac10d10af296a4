"""Profiles, as the real go tool pprof reads them."""
import gzip
import re
from pathlib import Path

import fixture
from support import OPTIMISED, ask, at, build, case, checked, dbgheap, gcore, must, only_with_all


def pprof(*words):
    return must("go", "tool", "pprof", "-unit=bytes", "-nodefraction=0", *words)


def total(*words):
    return int(re.search(r"of (\d+)B? total", pprof("-top", *words))[1])


def test_profile_is_a_gzip_file_with_names():
    dbgheap("run", "--pprof=heap.pb.gz", *case("lose"))
    content = gzip.decompress(Path("heap.pb.gz").read_bytes())
    assert b"inuse_space" in content and b"leaks.c" in content


@only_with_all
def test_run_has_lines_and_inlined_calls():
    checked("--pprof=heap", *case("lose", *OPTIMISED))
    assert re.search(rf"(?m)^ +24B .* make .*{at('make')}", pprof("-top", "-lines", "heap"))
    assert re.search(r"24B +make.*\n +lose", pprof("-traces", "heap"))
    dbgheap("run", "--pprof=heap", "--stacks=0", *case("lose"))
    assert "(no stack)" in pprof("-top", "heap")


@only_with_all
def test_peak():
    peak = checked("--peak", "--pprof=heap", build("cache.c"), "50").report["peak"]
    assert total("heap") == sum(group["bytes"] for group in peak["top"])


@only_with_all
def test_process_and_core():
    with fixture.running() as process:
        for target in (("--pid", process.pid), ("--core", gcore(process.pid))):
            top = ask("top --pprof heap", *target)
            assert (total("heap"), total("-sample_index=inuse_objects", "-unit=minimum", "heap")) == (top["live_bytes"], top["live_blocks"])
