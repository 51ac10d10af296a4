"""dbgheap blame on leaks, on several bugs at once, and on bytes that were never set."""
import pytest

from support import assert_at, at, case, checked, file_line, only_error

levels = pytest.mark.parametrize("level", ["-O0", "-O2"])


@levels
@pytest.mark.parametrize("words, how, marker, name, field", [
    ("overwrite_global_at_once", "overwritten", "drop_at_once", "slot", None),
    ("overwrite_field_later", "overwritten", "drop_field", None, "text"),
    ("free_the_holder", "holder-freed", "drop_holder", None, "text"),
    ("hand_over_then_overwrite", "overwritten", "drop_second_holder", "slot", None),
    ("lose_with_signals_blocked", "overwritten", "drop_field", None, "text")])
def test_last_holder_and_what_ended_it(words, how, marker, name, field, level):
    result = checked(*case(words, level), command="blame")
    (leak,) = result.report["leaks"]
    assert leak["dropped"], result.stderr
    assert (leak["dropped"]["how"], leak["dropped"]["holder"]["name"], leak["dropped"]["holder"]["field"]) == (how, name, field)
    assert_at(leak["dropped"]["stack"], marker)
    assert result.returncode == 23 and at(marker) in result.stderr and "dbgheap blame" not in result.stderr


@levels
@pytest.mark.parametrize("words, how, marker, used", [
    ("skip_element_of_grown_array", "holder-freed", "free_array", "store_element"), ("keep_one_reference", "overwritten", "drop_counted", "count_down"),
    ("clear_vector_of_pointers", "overwritten", "clear_vector", "push_pointer"), ("wipe_the_holder", "overwritten", "wipe_holder", None),
    ("clear_structure_on_stack", "overwritten", "close_parser", None), ("erase_from_map", "holder-freed", "erase_entry", None)])
def test_last_use_and_the_line_that_ended_the_last_holder(words, how, marker, used, level):
    result = checked(*case(words, level), command="blame")
    (leak,) = result.report["leaks"]
    assert leak["dropped"] and leak["dropped"]["how"] == how, result.stderr
    assert_at(leak["dropped"]["stack"], marker)
    assert not used or file_line(leak["last_used"][0]) == at(used)


@levels
@pytest.mark.parametrize("words, function, used", [
    ("return_without_free", "forget_buffer", None), ("forget_out_parameter", "read_one_line", "use_line"), ("forget_popped_node", "handle_node", "use_popped"),
    ("forget_in_inlined_function", "print_number", "use_number"), ("forget_unlinked_node", "remove_second_node", None),
    ("return_before_first_use", "give_up_early", None), ("throw_past_delete", "parse_value()", "use_before_throw"),
    ("forget_buffer_taken_from_stack", "parse_key", None), ("forget_node_seen_by_an_earlier_call", "handle_peeked_node", None),
    ("lose_with_thread 0", "make_result", None), ("lose_with_thread 1", "fill_thread_local", "set_thread_local")])
def test_function_that_had_the_last_pointer(words, function, used, level):
    result = checked(*case(words, level), command="blame")
    (leak,) = result.report["leaks"]
    assert leak["dropped"] and leak["dropped"]["stack"][0]["function"] == function, result.stderr
    assert not used or file_line(leak["last_used"][0]) == at(used)


def test_cycle_gets_no_line_on_a_guess():
    result = checked(*case("lose_shared_cycle"), command="blame")
    assert result.report["leaks"][0]["dropped"] is None and "still points to it, but is lost too" in result.stderr


def test_each_bug_is_named_once_in_one_more_run():
    result = checked(*case("damage_and_lose"), command="blame")
    assert sorted(file_line(error["stack"][0]) for error in result.report["errors"]) == [at("first_writer"), at("second_writer")]
    assert result.report["leaks"][0]["dropped"] and "run 3" not in result.stderr


def test_leak_report_points_to_blame():
    assert "to find where it was lost:  dbgheap blame " in checked(*case("overwrite_global_at_once")).stderr


@pytest.mark.parametrize("fill, value", [("0", 0), ("0x7f", 127)])
def test_fill(fill, value):
    assert checked(f"--fill={fill}", *case("print_new_byte")).stdout == f"{value}\n"


@levels
def test_unset_field_is_followed_through_realloc_to_its_read(level):
    result = checked("--uninitialised", *case("branch_on_unset_field", level), command="blame")
    error = only_error(result)
    assert (error["kind"], error["offset"], error["access"], result.returncode) == ("uninitialised-read", 16, "read", 23)
    assert_at(error["stack"], "read_unset")


@levels
def test_bit_field_and_copied_struct_are_found_in_one_go(level):
    result = checked("--uninitialised", *case("branch_on_two_unset_fields", level), command="blame")
    found = [(file_line(error["stack"][0]), error["offset"] // 4 * 4) for error in result.report["errors"]]
    assert found == [(at("read_unset_bit"), 0), (at("read_unset_copy"), 8)], result.stderr


def test_string_without_terminator_is_told_from_an_overflow():
    assert "the bytes from offset 3 on were never set" in checked(*case("measure_unset_string")).stderr


def test_output_that_varies_now_and_then_is_not_taken_for_a_finding():
    for _ in range(5):
        result = checked("--uninitialised", *case("print_by_chance"), command="blame")
        assert result.returncode == 0 and not result.report["errors"], result.stderr


def test_copied_padding_is_no_finding():
    result = checked("--uninitialized", *case("copy_padding"), command="blame")
    assert result.returncode == 0 and not result.report["errors"] and "behaved the same" in result.stderr


def test_output_that_varies_by_itself_is_not_taken_for_a_finding():
    result = checked("--uninitialised", *case("return_without_free"), command="blame")
    assert not result.report["errors"] and "does not repeat" in result.stderr
