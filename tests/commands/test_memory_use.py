"""Types, owners, growth and the peak."""
import json
from pathlib import Path

import pytest

from support import ask, assert_at, assert_refused, at, build, case, checked, dbgheap, gcore, must, server


def next_round(process):
    process.stdin.write("\n")
    process.stdin.flush()
    assert process.stdout.readline()


def by_name(answer):
    return {row["name"]: (row["blocks"], row["bytes"]) for row in answer["top"]}


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_c_types_spread_from_globals_but_not_through_void_or_a_union(level):
    with server(build("cache.c", level), "900") as process:
        target = ("--pid", process.pid)
        types = by_name(ask("top --by type", *target))
        assert (types["struct entry"], types["struct cache"], types["char[]"]) == ((900, 21600), (1, 16), (1000, 109000))
        assert [ask(f"blocks --size {size}", *target)["blocks"][0]["object"] for size in (777, 888, 4000)] == [None, None, "long int[]"]
        assert by_name(ask("top --by line", *target))[at("cache_entry")] == (900, 21600)
        oldest_key = ask("blocks --size 10", *target)["blocks"][-1]["number"]
        why = ask(f"why {oldest_key}", *target)
        assert why["path"] == "server->cache->entries->next (x 899)->key" and why["chain"][-1]["field"] == "key"


def test_owners_fold_a_list_and_keep_what_is_shared_apart():
    with server(build("cache.c"), "900") as process:
        owners = {owner["name"]: owner for owner in ask("owners", "--pid", process.pid)["owners"]}
        assert (owners["server"]["retained_bytes"], owners["ring"]["retained_bytes"]) == (16 + 16 + 777 + 888 + 900 * 34, 100000)
        assert owners["(shared by several roots)"]["retained_bytes"] >= 4000 and "left_hand" not in owners
        cache = owners["server"]["owns"][0]["owns"][0]
        entries = cache["owns"][0]
        assert (entries["name"], entries["object"], entries["blocks"], entries["retained_blocks"]) == ("entries", "struct entry", 900, 1800)
        assert f"freeing it would release {16 + 777 + 900 * 34} bytes" in dbgheap("owners", cache["number"], "--pid", process.pid).stdout
        assert not ask("owners --depth 1", "--core", gcore(process.pid))["owners"][0]["owns"]


@pytest.mark.parametrize("seed", ["1", "2", "3"])
def test_retained_blocks_agree_with_taking_each_block_out(seed):
    with server(build("graph.c"), seed) as process:
        expected = {number: int(count) for number, count in enumerate(Path("retained").read_text().split(), 1) if int(count)}
        assert len(expected) > 10
        assert {number: ask(f"owners {number}", "--pid", process.pid)["owners"][0]["retained_blocks"] for number in expected} == expected


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_cxx_types_come_from_vtables_and_allocators(level):
    with server(build("objects.cpp", level)) as process:
        types = {name: blocks for name, (blocks, _) in by_name(ask("top --by type", "--pid", process.pid)).items()}
        assert (types["app::Circle"], types["double[]"], types["app::Scene"], types["std::_List_node<long int>"]) == (51, 51, 1, 500)
        points = ask("blocks --size 800", "--pid", process.pid)["blocks"][0]["number"]
        assert ask(f"why {points}", "--pid", process.pid)["path"] == "scene->circles->second->points"


def test_struct_that_starts_with_another_is_no_array_of_it():
    with server(build("derived.c")) as process:
        types = [ask(f"blocks --size {size}", "--pid", process.pid)["blocks"][0]["object"] for size in (24, 32, 800)]
    assert types == ["struct object", "struct object", "struct object[]"]


def test_stripped_program_gives_offsets():
    with server(build("cache.c", "-s"), "20") as process:
        key = ask("blocks --size 10", "--pid", process.pid)["blocks"][-1]
        assert key["object"] is None and ask(f"why {key['number']}", "--pid", process.pid)["path"].endswith("->[+8]")
        assert ask("owners", "--pid", process.pid)["owners"][0]["retained_bytes"] >= 1000


def test_damaged_debug_information_gives_a_partial_answer_that_says_so():
    Path("noise").write_bytes(b"\xff" * 4000)
    must("objcopy", "--update-section", ".debug_abbrev=noise", build("cache.c"), "damaged")
    with server("./damaged", "20") as process:
        result = dbgheap("top", "--by", "type", "--pid", process.pid)
        assert result.returncode == 0 and "(unknown)" in result.stdout and "cannot all be read" in result.stderr


def assert_only_the_cache_grew(changes, sign=1):
    assert sorted((change["blocks"], change["bytes"]) for change in changes) == sorted([(sign * 50, sign * 1200), (sign * 50, sign * 500)])


def test_growth_between_files_cores_and_runs():
    with server(build("cache.c"), "50") as process, server(build("cache.c"), "50") as other:
        next_round(process)
        next_round(process)
        next_round(other)
        Path("old.json").write_text(json.dumps(ask("top", "--pid", other.pid), indent=2))
        core = gcore(process.pid)
        changes = ask(f"growth old.json {core}")["growth"]
        assert_only_the_cache_grew(changes)
        assert_at(changes[0]["allocated"], "cache_entry")
        assert_only_the_cache_grew(ask(f"growth {core} old.json")["growth"], -1)
        assert ask("growth --interval 0.05", "--pid", process.pid)["growth"] == []
        for question, cause in (("top --by type", "--by"), ("top --limit 1", "--limit"), ("stats", "another command")):
            Path("bad.json").write_text(json.dumps(ask(question, "--pid", process.pid)))
            assert_refused(dbgheap("growth", "bad.json", "old.json"), cause)
        Path("bad.json").write_text(Path("old.json").read_text()[:500])
        assert_refused(dbgheap("growth", "bad.json", "old.json"), "cut short")
        assert_refused(dbgheap("growth", "old.json"), "two looks")


def test_peak_names_the_stack_that_held_it():
    result = checked("--peak", "--html=page.html", build("cache.c"), "50")
    peak = result.report["peak"]
    assert 3 << 20 <= sum(group["bytes"] for group in peak["top"]) <= peak["bytes"] < 1.05 * (3 << 20)
    assert_at(peak["top"][0]["allocated"], "transient")
    assert at("transient") in result.stderr and "<polygon" in Path("page.html").read_text()
    assert "peak" not in checked(build("cache.c")).report


def test_python_has_the_same_answers():
    with server(build("cache.c"), "50") as process:
        script = (f"import dbgheap; heap = dbgheap.attach({process.pid}); key = list(heap.blocks(min_size=10, max_size=10))[0]\n"
                  "print(len(key), key.object, heap.path(key), heap.why(key)[-1].field, heap.owners()[0].name, heap.totals('type')[0].name, heap.growth(0.01))")
        output = must("/usr/bin/python3", "-c", script, env={"PYTHONPATH": dbgheap("--python-path").stdout.strip()})
        assert output == "9 char[] server->cache->entries->key key ring char[] []\n"


def test_leaks_why_and_owners_agree_in_a_forked_child():
    with server(*case("loses_on_both_sides_of_a_fork")):
        target = ("--pid", Path("child").read_text().strip())
        number = {block["size"]: block["number"] for block in ask("blocks --size 701..703", *target)["blocks"]}
        kinds = {leak["bytes"]: leak["kind"] for leak in ask("leaks", *target)["leaks"]}
        assert [kinds[size] for size in (701, 702, 703)] == ["reachable", "reachable", "lost"]
        assert [ask(f"why {number[size]}", *target)["reachable"] for size in (701, 702, 703)] == [True, True, False]
        assert all("inherited from the parent" in dbgheap("why", str(number[size]), *target).stdout for size in (701, 702))
        owners = {owner["name"]: owner["retained_bytes"] for owner in ask("owners", *target)["owners"]}
        assert (owners["(inherited from the parent process)"], owners["(lost)"]) == (701 + 702, 703)
