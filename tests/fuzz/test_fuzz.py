"""A seeded, quick run of each fuzzer. FUZZ_SECONDS makes it a long one with a fresh seed."""
import os
import random
import resource
from pathlib import Path

import pytest

import fixture
from support import BUILD, build, dbgheap, gcore, run

SUPPRESSIONS = "leak:^a*b$\n{\nname\nMemcheck:Leak\nmatch-leak-kinds: definite,reachable\nfun:malloc\n...\nobj:/bin/*\nsrc:app.c:3\n}\n"
OPTIONS = "leaks=all stacks=3:quarantine=1M guard-pages=1..2K json=\"a\\\"b\" suppressions='c d' quiet=no"


def fuzz(name, seeds, runs, *options, env=None):
    Path("corpus").mkdir()
    for index, seed in enumerate(seeds):
        Path(f"corpus/{index}").write_bytes(seed)
    seconds = int(os.environ.get("FUZZ_SECONDS", 0))
    length = [f"-max_total_time={seconds}", "-timeout=20"] if seconds else ["-seed=1", f"-runs={runs}"]
    result = run(BUILD / f"sanitized/fuzz-{name}", "corpus", *length, *options, env=env)
    assert result.returncode == 0 and "Done " in result.stderr, result.stderr[-5000:]


@pytest.mark.parametrize("options", [(), ("--guard-pages",)])
def test_cores(options):
    limits = resource.getrlimit(resource.RLIMIT_STACK)
    resource.setrlimit(resource.RLIMIT_STACK, (1 << 20, limits[1]))  # a thread's stack is most of the core
    try:
        with fixture.running(options=options) as process:
            core = gcore(process.pid)
    finally:
        resource.setrlimit(resource.RLIMIT_STACK, limits)
    assert dbgheap("check", "--core", core).returncode == 0
    generator = random.Random(1)
    fuzz("core", [generator.randbytes(66) for _ in range(300)], 1500, "-max_len=258", env={"FUZZ_CORE": core})


def test_suppressions():
    fuzz("suppressions", [SUPPRESSIONS.encode(encoding) for encoding in ("utf-8", "utf-16", "utf-32")], 50000)


def test_options():
    fuzz("options", [OPTIONS.encode()], 30000)


def test_reports():
    dbgheap("run", "--json=run.json", "--stacks=3", build("suite.c"), "two", "twice", "overflow")
    fuzz("report", [Path("run.json").read_bytes(), dbgheap("report", "--json", "run.json").stdout.encode()], 10000)
