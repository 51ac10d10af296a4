"""The heap over many calls."""
import pytest

from support import LINKED, OPTIMISED, assert_clean, build, checked


@pytest.mark.native_only
@pytest.mark.parametrize("name", ["many_allocations", "threads_come_and_go", "producer_and_consumer", "changing_sizes", "untouched_gigabytes"])
def test_memory_stays_flat(name):
    result = checked(build("long_runs.c", *OPTIMISED), name)
    assert_clean(result)
    early, late = map(int, result.stdout.split())
    assert late < early * 1.25 + 12 * 1024  # sizes differ in what rounding wastes


def test_growing_a_buffer_copies_linearly():
    result = checked(build("long_runs.c", *OPTIMISED), "grow_byte_by_byte")
    assert_clean(result)
    assert int(result.stdout) < 4 * (64 << 20)


@pytest.mark.parametrize("seed", [1, 2])
def test_stress(seed):
    assert_clean(checked(build("stress.c", *OPTIMISED, *LINKED), seed))
