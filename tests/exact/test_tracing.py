"""The tracing that blame relies on."""
from support import at, case, checked, file_line


def test_blocks_with_the_same_low_address_bits_are_all_followed():
    result = checked(*case("lose_equally_aligned_blocks"), command="blame")
    dropped = {file_line(leak["dropped"]["stack"][0]) for leak in result.report["leaks"] if leak["dropped"]}
    assert dropped == {at(f"drop_{which}_aligned") for which in ("first", "second", "third")}, result.stderr
