"""The commands in the shell."""
import re

import pytest

import fixture
from support import ask, assert_refused, dbgheap, functions


def test_exit_statuses_and_text():
    with fixture.running() as process:
        target = ("--pid", process.pid)
        assert [dbgheap(command, *target).returncode for command in ("leaks", "check", "stats")] == [23, 0, 0]
        fixture.tell(process, "overflow")
        check = dbgheap("check", *target)
        assert check.returncode == 23 and f"1 byte written just past the end of block {{{fixture.numbers()[fixture.TEXT]}}}" in check.stdout
        why = dbgheap("why", f"#{fixture.numbers()[fixture.IN_BLOCK]}", *target).stdout
        assert "global registry.items[2] -> " in why and f"block {{{fixture.numbers()[fixture.IN_GLOBAL]}}}+8 -> " in why
        block = dbgheap("block", f"{{{fixture.numbers()[fixture.TEXT]}}}", *target).stdout
        assert "|hello .[31m.\"<b>|" in block and "\033" not in block and "guards: damaged" in block
        assert "main;build_fixture;lose;make 101\n" in dbgheap("top", "--folded", *target).stdout


def test_what_a_daemon_gained():
    with fixture.running("grow5") as process:
        before = ask("stats", "--pid", process.pid)["stats"]["latest_number"]
        fixture.tell(process, "grow70")
        (gain,) = ask(f"top --since {before}", "--pid", process.pid)["top"]
        assert (gain["blocks"], gain["bytes"], functions(gain["allocated"])[0]) == (70, 1120, "grow")
        assert "and 25 more left out" in dbgheap("blocks", "--site", "grow", "--pid", process.pid).stdout
        limited_list = ask("blocks --size 101..104 --limit 3", "--pid", process.pid)
        assert ([block["size"] for block in limited_list["blocks"]], limited_list["left_out"]) == ([104, 103, 102], 1)


def test_leaks_since_lists_and_counts_only_newer_blocks(core):
    numbers = fixture.numbers()
    for since in (numbers[fixture.LOST] - 1, numbers[fixture.LOST], numbers[fixture.INDIRECT], numbers[fixture.ON_STACK]):
        report = ask(f"leaks --since {since}", "--core", core)
        newer = {size for size, number in numbers.items() if number > since and size != fixture.FREED}
        assert {leak["bytes"] for leak in report["leaks"]} == newer
        assert report["summary"]["lost_bytes"] == sum(newer & {fixture.LOST, fixture.INDIRECT})
        assert report["summary"]["reachable_bytes"] == sum(newer - {fixture.LOST, fixture.INDIRECT})


@pytest.mark.parametrize("damage, size, words", [("smash", fixture.TEXT, "link was overwritten"), ("cycle", fixture.IN_GLOBAL, "cycle")])
def test_damaged_list_is_named_and_hides_no_block(damage, size, words):
    with fixture.running("grow1") as process:
        before = [block["number"] for block in ask("blocks", "--pid", process.pid)["blocks"]]
        fixture.tell(process, damage)
        (error,) = ask("check", "--pid", process.pid)["errors"]
        assert (error["kind"], error["block"]["size"]) == ("damaged-header", size) and words in error["message"]
        listing = dbgheap("blocks", "--pid", process.pid)
        assert [int(number) for number in re.findall(r"^\{(\d+)\}", listing.stdout, re.M)] == before and words in listing.stderr


def test_bad_arguments(core):
    for words, cause in [("block 99999", "no block {99999}"), ("block 0x10", "not in any heap block"), ("why", "needs a block"),
                         ("blocks --type big", "bad value 'big'"), ("leaks --lots", "did you mean --lost"), ("stats 3", "no argument"),
                         ("blocks --size 9..1", "MIN..MAX"), ("leaks --pid 1", "one heap"), ("top --html /missing/a", "cannot write")]:
        assert_refused(dbgheap(*words.split(), "--core", core), cause)
    assert_refused(dbgheap("break", "3"), "in a debugger")
