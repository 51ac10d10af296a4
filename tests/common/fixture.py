"""fixture.cpp, and what every way of looking at it has to say."""
import contextlib
import functools

from support import ROOT, assert_at, build, checked, functions, server

SOURCE = "fixture.cpp"
LOST, INDIRECT, IN_GLOBAL, IN_BLOCK, ON_STACK, THREAD_LOCAL, IN_THREAD, TEXT, FREED = range(101, 110)
CIRCLE = 120


def program(*flags):
    return build(SOURCE, f"-I{ROOT / 'include'}", *flags)


@functools.lru_cache(maxsize=None)
def numbers():
    """Allocation numbers by size, as `dbgheap run` gives them."""
    leaks = checked("--show-reachable", program(), "exit").report["leaks"]
    found = {leak["bytes"]: leak["numbers"][0] for leak in leaks}
    return {**found, FREED: found[TEXT] + 1}


@contextlib.contextmanager
def running(*commands, options=(), path=None):
    with server(*options, path or program()) as process:
        for command in commands:
            tell(process, command)
        yield process


def tell(process, command):
    print(command, file=process.stdin, flush=True)
    assert process.stdout.readline() == "ready\n"


def questions():
    asked = [f"why {numbers()[size]}" for size in (IN_BLOCK, ON_STACK, THREAD_LOCAL, IN_THREAD, LOST)]
    asked += ["leaks", "check", "blocks", "stats", "top", f"block {numbers()[CIRCLE]}", f"refs {numbers()[FREED]}"]
    return [f"{question} --json" for question in asked]


def assert_answers(answers):
    """Given the JSON for each of the questions."""
    chain, stack, local, thread, lost, leaks, check, blocks, stats, top, circle, freed = answers
    assert [(link["kind"], link["name"], link["offset"], link["points_at"]) for link in chain["chain"]] == [
        ("global", "registry", 24, 0), ("block", None, 8, 16)]
    assert chain["chain"][1]["block"] == numbers()[IN_GLOBAL]
    assert [(link["kind"], link["function"]) for link in stack["chain"]] == [("stack", "main")]
    assert [(link["kind"], link["name"]) for link in local["chain"]] == [("thread-local", "per_thread")]
    assert [link["kind"] for link in thread["chain"]] == ["stack"]
    assert thread["chain"][0]["thread"] != stack["chain"][0]["thread"]
    assert (lost["chain"], lost["reachable"]) == ([], False)
    assert [(leak["kind"], leak["bytes"]) for leak in leaks["leaks"][:3]] == [("lost", LOST), ("indirect", INDIRECT), ("reachable", CIRCLE)]
    assert functions(leaks["leaks"][0]["allocated"]) == ["make", "lose", "build_fixture", "main"]
    assert check["errors"] == [] and "leaks" not in check
    listed = [block["number"] for block in blocks["blocks"]]
    assert listed == sorted(listed, reverse=True) and len(listed) == stats["stats"]["live_blocks"]
    assert {block["size"]: block["number"] for block in blocks["blocks"]}.items() >= numbers().items() - {(FREED, numbers()[FREED])}
    assert sum(group["bytes"] for group in top["top"]) == stats["stats"]["live_bytes"]
    assert circle["block"]["class"] == "shapes::Circle"
    assert [link["name"] for link in freed["refs"] if link["kind"] == "global"] == ["dangling"]
    assert_at(freed["block"]["freed"], "free")
