"""Which blocks are lost."""
import pytest

from support import OPTIMISED, ask, assert_silently_clean, at, case, checked, file_line, functions, gcore, server


@pytest.mark.parametrize("name", ["use_libc", "hold_in_every_root", "hold_in_a_shared_file", "hold_in_a_protected_page",
                                  "hold_below_a_fiber_stack", "hold_empty_arrays"])
def test_is_clean(name):
    assert_silently_clean(checked(*case(name, *OPTIMISED)))


@pytest.mark.parametrize("ending", [[], ["exit"], ["_exit"], ["quick_exit"]])
def test_lost_block_however_the_program_ends(ending):
    result = checked(*case("lose", *OPTIMISED), *ending)
    leak, = result.report["leaks"]
    assert (result.returncode, leak["kind"], leak["blocks"], leak["bytes"], leak["numbers"]) == (23, "lost", 1, 24, [1])
    assert file_line(leak["allocated"][1]) == at("lose")


@pytest.mark.parametrize("options", [(), ("--guard-pages=off",)])
@pytest.mark.parametrize("offset, lost", [(-1, 1), (0, 0), (23, 0), (24, 1)])
def test_only_a_pointer_into_the_data_keeps_a_block(offset, lost, options):
    assert checked(*options, *case("point_at_an_offset", *OPTIMISED), offset).report["summary"]["lost_blocks"] == lost


def test_cycle_has_one_lost_block_and_the_rest_indirect():
    report = checked(*case("lose_ring", *OPTIMISED)).report
    assert [(leak["kind"], leak["bytes"]) for leak in report["leaks"]] == [("lost", 16), ("indirect", 48), ("indirect", 32)]
    assert (report["summary"]["lost_blocks"], report["summary"]["lost_bytes"]) == (3, 96)


@pytest.mark.parametrize("name, function", [("lose_directory", "lose_directory"), ("lose_in_thread", "lose_one")])
def test_leak_that_is_easy_to_miss(name, function):
    leak, = checked(*case(name, *OPTIMISED)).report["leaks"]
    assert function in functions(leak["allocated"])


@pytest.mark.parametrize("guard", [4096, 0])
@pytest.mark.parametrize("how, lost", [("joined", 157), ("detached", 157), ("neither", 107)])
def test_ended_thread_holds_only_a_result_that_can_be_fetched(how, lost, guard):
    assert checked(*case(f"end_threads_that_hold_blocks {how} {guard}")).report["summary"]["lost_bytes"] == 4 * lost


def test_core_that_lacks_memory_says_so():
    with server(*case("hold_where_cores_do_not_look")) as process:
        assert ask("leaks", "--pid", process.pid)["summary"]["unchecked"] == []
        assert "lacks 8192 bytes" in ask("leaks", "--core", gcore(process.pid))["summary"]["unchecked"][0]


def test_shared_memory_is_a_root_even_if_not_resident():
    command = case("hold_in_shared_memory_that_is_not_resident", *OPTIMISED)
    assert_silently_clean(checked(*command))
    with server(*command) as process:
        assert ask("leaks", "--pid", process.pid)["summary"]["lost_blocks"] == 0
