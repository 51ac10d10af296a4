"""A bad pointer for the kernel is reported, and the call goes through, once."""
import pytest

from support import assert_clean, assert_exact, case, checked, only_error, rows_of

PROGRAM = "kernel_pointers.c"


def assert_blames(result, kind, function, access):
    error = only_error(result)
    assert (result.returncode, error["kind"], error["function"], error["access"], error["exact"]) == (23, kind, function, access, True)
    return error


@pytest.mark.parametrize("line, function, access", rows_of(PROGRAM, "give_the_kernel_a_block"))
def test_freed_block(line, function, access):
    assert_clean(checked(*case(f"give_the_kernel_a_block {line} 0")))
    # getcwd reads its result before it returns, and the translator reports that read instead, at the same line.
    for options in [["--exact=no"] if function == "getcwd" else [], ["--check-calls=no", "--exact=no"]]:
        error = assert_blames(checked(*options, *case(f"give_the_kernel_a_block {line} 1")), "use-after-free", function, access)
        assert error["stack"][0]["line"] == line


def test_freed_object_without_a_guard_page():
    line = next(line for line, function, _ in rows_of(PROGRAM, "give_the_kernel_a_block") if function == "fstat")
    assert_blames(checked("--guard-pages=off", *case(f"give_the_kernel_a_block {line} 1")), "use-after-free", "fstat", "write")


@pytest.mark.parametrize("line, function, access", rows_of(PROGRAM, "give_the_kernel_too_small_a_block"))
def test_small_block_is_told_from_a_large_enough_one(line, function, access):
    error = assert_blames(checked(*case(f"give_the_kernel_too_small_a_block {line}")), "overflow", function, access)
    assert (error["block"]["size"], error["offset"]) == (16, 16)


@pytest.mark.native_only
def test_ignored_pointers_and_probes_are_no_errors():
    assert_clean(checked(*case("give_the_kernel_what_it_leaves_alone 0")))


@pytest.mark.native_only
def test_guard_page_stays_after_an_efault_that_it_did_not_cause():
    assert_exact(checked(*case("give_the_kernel_what_it_leaves_alone 1")), "overflow", "guard_after_efault", 512)


@pytest.mark.parametrize("options", [[], ["--check-calls=no", "--exact=no"], ["--guard-pages=off"]])
@pytest.mark.parametrize("line, function, access", rows_of(PROGRAM, "free_the_buffer_of_a_stream"))
def test_freed_buffer_of_a_stream(line, function, access, options):
    result = checked("--leaks=none", *options, *case(f"free_the_buffer_of_a_stream {line}"))
    assert_blames(result, "use-after-free", function, access)
    assert "no debug information" not in result.stderr


def test_buffer_may_be_freed_once_it_is_done_with():
    assert_clean(checked(*case("free_a_buffer_that_is_done_with")))
