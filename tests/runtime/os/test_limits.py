"""The limits of the system."""
import resource

import pytest

from support import OPTIMISED, assert_clean, assert_silently_clean, case, checked, dbgheap, limited


@pytest.mark.parametrize("name", ["many_threads"])
def test_is_clean(name):
    assert_silently_clean(checked(*case(name, *OPTIMISED)))


def test_address_space_limit():
    assert_clean(checked(*case("hit_the_limit", *OPTIMISED), preexec_fn=limited(resource.RLIMIT_AS, 256 << 20)))


def test_no_thread_no_stolen_signal_and_no_other_system_call():
    assert dbgheap("run", *case("have_no_side_effects", *OPTIMISED)).returncode == 0
