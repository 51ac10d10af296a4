"""The text of a report leads to the user's line, and says nothing untrue."""
import os
import re
import shutil

import pytest

from support import NO_READ_CHECKS, assert_at, assert_clean, at, build, case, checked, file_line, functions, kinds, must, source


def test_containers_make_one_short_entry_that_names_the_users_lines():
    result = checked(*case("lose_nested_containers"))
    assert len(result.stderr) < 2500 and result.stderr.count(" lost, through ") == 1 and "lost only through" not in result.stderr
    assert at("history") in result.stderr and "| auto *history = new" in result.stderr and "std::allocator" not in result.stderr
    root, *held = result.report["leaks"]
    assert (root["held_blocks"], root["held_bytes"], root["cycle"]) == (4, sum(leak["bytes"] for leak in held), False)
    for leak in held:
        assert_at(leak["allocated"], "history_grows")


def test_full_stacks_fold_nothing_and_a_cut_stack_says_so():
    full = checked("--full-stacks", *case("lose_nested_containers")).stderr
    assert "std::allocator_traits<" in full and "library frames" not in full and full.count("lost only through") == 4
    assert "cut here" in checked("--stacks=1", *case("lose_through_wrapper")).stderr


def test_cycle_is_named_with_its_members():
    result = checked(*case("lose_shared_cycle"))
    assert (result.report["leaks"][0]["cycle"], result.report["leaks"][0]["object"]) == (True, "Parent")
    assert "lost in a cycle" in result.stderr and re.search(rf"Child from \w+ {at('cycle_child')}", result.stderr)


def test_library_frames_fold_and_the_crash_that_follows_is_no_second_bug():
    result = checked("--guard-pages", *case("erase_while_iterating", "-O2"))
    assert re.search(r"std::set<int>::erase +\(\d+ library frames\)\n +\w+ +" + at("erase_in_loop"), result.stderr)
    assert "1 heap error and the crash that followed" in result.stderr and "--guard-pages" not in result.stderr
    assert kinds(result) == ["use-after-free", "crash"]


def test_threads_are_named():
    result = checked(*case("free_on_two_threads"))
    assert "found by free() on thread 3 in" in result.stderr and "freed on thread 2 in" in result.stderr


def test_span_of_damage_is_no_count():
    assert "bytes written between offsets 3 and 900 of" in checked(*NO_READ_CHECKS, *case("write_two_bytes_late")).stderr


def test_open_stream_is_listed_with_the_reachable_blocks():
    assert_clean(checked(*case("leave_stream_open")))
    assert any(at("open_stream") in map(file_line, leak["allocated"]) for leak in checked("--leaks=all", *case("leave_stream_open")).report["leaks"])


def test_held_block_is_labelled_past_a_wrapper_and_shows_its_text():
    assert re.search(rf'from lose_through_wrapper {at("through_wrapper")}: "some words"', checked(*case("lose_through_wrapper")).stderr)


def test_long_report_says_what_it_left_out():
    result = checked(*case("lose_at_forty_places"))
    assert "... and 10 more left out, with 55 bytes in 10 blocks; --full-stacks shows all" in result.stderr and len(result.report["leaks"]) == 40


@pytest.mark.parametrize("flags", [("-ffunction-sections", "-Wl,--gc-sections"), ("-ffunction-sections", "-Wl,--gc-sections", "-gdwarf-4"),
                                   ("-O2", "-gsplit-dwarf")])
def test_names_and_lines_are_right(flags):
    (leak,) = checked(build("discarded.c", *flags)).report["leaks"]
    assert functions(leak["allocated"]) == ["innermost", "linked", "main"] and file_line(leak["allocated"][0]) == at("beside_discarded")


@pytest.mark.parametrize("flag, remedy", [("-g0", "Build it with -g"), ("-s", "Build it with -g"), ("-Wl,--compress-debug-sections=zstd", "zstd")])
def test_missing_lines_are_explained_once(flag, remedy):
    result = checked(build("discarded.c", flag))
    has_lines = result.report["leaks"][0]["allocated"][0]["file"] is not None
    assert result.stderr.count(remedy) == (not has_lines)


def test_source_that_has_changed_is_not_quoted():
    shutil.copy(source("discarded.c"), "copy.c")
    must("gcc", "-g", "copy.c")
    assert "| sink = malloc" in checked("./a.out").stderr
    os.utime("copy.c", (2 ** 33, 2 ** 33))
    assert "| sink" not in checked("./a.out").stderr
