"""The wrappers take the place of libc's functions only, and change nothing about them."""
from pathlib import Path

import pytest

from support import RUNTIME, SHARED, assert_at, assert_clean, assert_same_as_native, case, checked, must, only_error


@pytest.mark.parametrize("name", ["call_old_versions", "print_with_own_conversion", "split_long_text", "discard_from_tcp", "set_handlers_in_every_way",
                                  "keep_mask_of_faults", "fork_beside_popen", "switch_stack_by_hand"])
def test_same_behaviour(name):
    assert_clean(assert_same_as_native(case(name)))


def test_our_handler_stays_while_the_program_changes_its_own():
    assert_clean(assert_same_as_native(case("write_while_handlers_change"), "--watch=1"))


@pytest.mark.parametrize("flags", [("-Wl,-z,lazy",), ("-Wl,-z,now", "-fno-plt"), ("-no-pie", "-fno-pic")])
@pytest.mark.parametrize("is_old", [0, 1])
def test_every_way_to_reach_a_function_is_checked(is_old, flags):
    error = only_error(checked(*case(f"overflow_by_a_function_that_was_looked_up {is_old}", *flags)))
    assert error["function"] == "memcpy"
    assert_at(error["stack"], "copy_by_pointer")


def program_with_library(library, main, *flags):
    Path("library.c").write_text(library)
    Path("main.c").write_text("int printf(const char *, ...); void *malloc(unsigned long), free(void *);" + main)
    must("gcc", "-std=c11", "-fno-builtin", *SHARED, "library.c", "-o", "libown.so", *flags)
    must("gcc", "-w", "-std=c11", "main.c", "./libown.so", "-o", "main")
    return ["./main"]


def test_library_keeps_its_own_function_and_variable_with_names_of_libc():
    library = "int times; int link(char *one) { return *one + ++times; }"
    main = 'int link(char *); int main(void) { char *byte = malloc(1); *byte = 4; printf("%d", link(byte)); free(byte); }'
    assert_clean(assert_same_as_native(program_with_library(library, main)))


def test_ifunc_resolver_may_call_libc():
    library = """int strcmp(const char *, const char *); static int seven(void) { return 7; }
        static void *choose(void) { return strcmp("a", "b") ? seven : 0; }
        static int chosen(void) __attribute__((ifunc("choose"))); int answer(void) { return chosen(); }"""
    assert_clean(assert_same_as_native(program_with_library(library, 'int answer(void); int main(void) { printf("%d", answer()); }', "-Wl,-z,now")))


def test_program_that_took_its_wrappers_from_the_library_still_runs():
    """Earlier releases exported the wrappers, so a linked program names them without a version."""
    Path("stub.c").write_text("void timer_settime(void) {} void timer_gettime(void) {} void memcpy(void) {} void puts(void) {}")
    must("gcc", "-w", *SHARED, "stub.c", "-Wl,-soname,libdbgheap.so.1", "-o", "stub.so")
    Path("main.c").write_text("""#include <stdio.h>\n#include <string.h>\n#include <time.h>
        int main(void) { timer_t timer; struct itimerspec time = {.it_value = {999}}; char text[3]; memcpy(text, "ok", 3);
        return timer_create(CLOCK_MONOTONIC, 0, &timer) || timer_settime(timer, 0, &time, 0) || timer_gettime(timer, &time) || puts(text) < 0; }""")
    must("gcc", "-fno-builtin", "main.c", "./stub.so", "-o", "main")
    assert must("./main", env={"LD_LIBRARY_PATH": str(Path(RUNTIME).parent)}) == "ok\n"
