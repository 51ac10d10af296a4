"""--parallel: threads share no lock, and every check works as before."""
import pytest

from support import ROOT, ask, assert_clean, case, checked, gcore, kinds, server

HEADERS = f"-I{ROOT / 'include'}"


@pytest.mark.parametrize("options", [(), ("--quarantine=0",), ("--stacks=0", "--guard-pages=off")])
def test_threads_trade_blocks_through_forks_checks_and_scans(options):
    assert_clean(checked("--parallel", *options, *case("trade_under_stress", HEADERS)))


@pytest.mark.native_only
def test_bare_walk_reaches_every_block_in_its_threads_order():
    result = checked("--parallel", *case("walk_the_joined_list", HEADERS))
    serial = checked(*case("walk_the_joined_list", HEADERS)).report["summary"]
    assert result.returncode == 23 and not result.report["errors"], result.stderr
    assert [result.report["summary"][name] for name in ("allocated_blocks", "lost_blocks")] == [serial["allocated_blocks"], 30000]


def test_errors_and_leaks_are_found_in_a_thread_heap():
    result = checked("--parallel", "--check-calls=no", *case("err_in_a_thread_heap", HEADERS))
    assert (result.returncode, kinds(result)) == (23, ["overflow", "damaged-header", "double-free"]), result.stderr
    assert result.report["summary"]["lost_bytes"] == 40 and result.report["errors"][2]["freeing_thread"] == 2


def test_busy_process_and_its_cores_are_intact():
    with server("--parallel", *case("trade_for_ever", HEADERS)) as process:
        for target in [("--pid", process.pid)] * 10 + [None] * 2:
            target = target or ("--core", gcore(process.pid))
            assert not ask("check", *target)["errors"] and not ask("leaks --lost", *target)["leaks"]
            assert 500 < ask("stats", *target)["stats"]["live_blocks"] < 560
