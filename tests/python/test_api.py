"""The Python API."""
import re
from pathlib import Path

import pytest

import fixture
from support import BUILD, ROOT, run


def test_python_api(core):
    import dbgheap as api
    heap = api.open_core(core)
    blocks = {block.size: block for block in heap.blocks(type="normal")}
    held = blocks[fixture.IN_BLOCK]
    assert heap.block(held.number) == heap.block_at(held.address + 9) == held and held.allocated[0].function == "make"
    assert [leak.kind for leak in heap.leaks(lost_only=True)] == ["lost", "indirect"] and heap.check() == []
    assert [place.block for place in heap.referrers(held) if place.kind == "block"] == [blocks[fixture.IN_GLOBAL].number]
    assert heap.why(held)[0].name == "registry" and heap.stats().live_bytes == sum(group.bytes for group in heap.top())
    for mistake in (lambda: heap.block(10 ** 6), lambda: api.open_core("missing"), api.current):
        with pytest.raises(api.Error):
            mistake()
    with fixture.running("overflow") as process:
        assert [(damage.kind, damage.offset) for damage in api.attach(process.pid).check()] == [("overflow", fixture.TEXT)]


def test_filters(core):
    import dbgheap as api
    heap = api.open_core(core)
    since = fixture.numbers()[fixture.LOST]
    assert [leak.bytes for leak in heap.leaks(lost_only=True, since=since)] == [fixture.INDIRECT]
    assert min(block.number for block in heap.blocks(since=since)) == min(min(group.numbers) for group in heap.top(since=since)) == since + 1
    Path("supp").write_text("leak:^lose$\n")
    assert heap.leaks(lost_only=True, suppressions=["supp"]) == []


def test_python_example(core):
    result = run("/usr/bin/python3", ROOT / "examples/biggest_blocks.py", core, env={"PYTHONPATH": str(BUILD / "lib/python3/dist-packages")})
    assert re.search(r"120 bytes from build_fixture, held by global circle", result.stdout), result.stderr
    assert "102 bytes from make, lost" in result.stdout
