"""glibc's and the C++ library's contracts."""
import os

import pytest

from support import OPTIMISED, SHARED, assert_clean, build, case, checked


@pytest.mark.parametrize("name", ["keep_the_contract"])
def test_is_clean(name):
    assert_clean(checked(*case(name, *OPTIMISED)))


@pytest.mark.parametrize("option", ["--guard-pages", "--stacks=0", "--stacks=64", "--quarantine=0"])
def test_contract_holds_with_any_option(option):
    assert_clean(checked(option, *case("keep_the_contract", *OPTIMISED)))


@pytest.mark.parametrize("replaced", [1, 2])
def test_partly_replaced_operators_are_used_and_no_mismatch(replaced):
    result = checked(build("operators.cpp", f"-DREPLACE={replaced}"), "use_all_forms")
    assert_clean(result)
    assert result.stdout == "3\n"


@pytest.mark.parametrize("host_flags, plugin_flags, mode", [
    (["-static-libstdc++"], [], 0), ([], ["-static-libstdc++", "-Wl,--exclude-libs,ALL"], 0), ([], [], os.RTLD_DEEPBIND)])
def test_objects_cross_between_cxx_libraries(host_flags, plugin_flags, mode):
    assert_clean(checked(build("operators.cpp", *host_flags), "trade_with_plugin", build("plugin.cpp", *SHARED, *plugin_flags), mode))


@pytest.mark.parametrize("name", ["use_the_library", "every_operator", "run_out_of_memory", "ask_for_odd_alignments"])
def test_correct_cxx_is_clean(name):
    assert_clean(checked(*case(name)))
