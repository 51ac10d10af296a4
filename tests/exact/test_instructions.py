"""The translator against the processor."""
import os
from pathlib import Path

import pytest

import random_code
from support import assert_clean, assert_same_as_native, build, case, checked, only_error, rows_of

FUNCTION_COUNT = 1500 if os.environ.get("DBGHEAP_TEST_ALL") else 300


@pytest.fixture(scope="module")
def random_functions(tmp_path_factory):
    path = tmp_path_factory.mktemp("random") / "functions.s"
    path.write_text(random_code.assembly(range(FUNCTION_COUNT)))
    return str(path)


@pytest.mark.parametrize("mode, flags", [("plain", "-pie"), ("plain", "-no-pie"), ("writable", "-pie"), ("interrupted", "-pie")])
def test_random_instructions_leave_the_same_registers_flags_and_memory(random_functions, mode, flags):
    result = assert_same_as_native([build("random_code_runner.c", "-O2", flags, random_functions), mode], "--exact")
    assert_clean(result)
    assert len(result.stdout.splitlines()) == FUNCTION_COUNT and result.report["summary"]["all_accesses_checked"]


@pytest.mark.parametrize("name, feature", [("general_instructions", "sse2"), ("avx2_instructions", "avx2"), ("avx512_instructions", "avx512bw")])
def test_each_kind_of_access_is_checked_to_the_byte(name, feature):
    if feature not in Path("/proc/cpuinfo").read_text().split():
        pytest.skip(f"the processor lacks {feature}")
    assert_clean(checked("--exact", *case(f"{name} 0")))
    errors = checked("--exact", *case(f"{name} 1")).report["errors"]
    assert [(error["stack"][0]["line"], error["access"], str(error["access_size"])) for error in errors] == rows_of("instructions.c", name)
    assert {(error["kind"], error["exact"], error["offset"]) for error in errors} == {("overflow", True, 203)}


@pytest.mark.parametrize("name, errors", [("mask_off_the_excess", 0), ("widen_the_valid_part", 0), ("mask_off_too_little", 1), ("use_before_masking", 1)])
def test_short_partial_load_passes_only_if_it_is_masked(name, errors):
    assert len(checked("--exact", *case(name)).report["errors"]) == errors


def test_aligned_partial_loads_prefetches_and_empty_repeats_pass():
    assert_clean(checked("--exact", *case("harmless_instructions")))
    assert only_error(checked("--exact", "--partial-loads=no", *case("harmless_instructions")))["count"] == 2
