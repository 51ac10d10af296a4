"""The runtime sees a fault first, and the program sees its signals as it would alone."""
import signal
from pathlib import Path

import pytest

from support import BUILD, OPTIMISED, assert_same_as_native, assert_exact, case, checked, functions, kinds, must, only_error, only_with_all, source


@pytest.mark.parametrize("name", ["recover_with_each_flag", "resume_after_faults", "use_the_old_interfaces", "keep_a_sent_fault_pending", "pass_signals_on"])
def test_program_sees_what_it_would_alone(name):
    assert kinds(assert_same_as_native(case(name, *OPTIMISED))) == []


@pytest.mark.parametrize("options", [[], ["--watch=1"]])
@pytest.mark.parametrize("name", ["fault_twice_with_a_one_shot_handler", "fault_while_blocked"])
def test_fault_that_no_handler_may_take_is_a_crash(name, options):
    result = assert_same_as_native(case(name), *options)
    assert result.returncode == -signal.SIGSEGV and functions(only_error(result)["stack"])[0] == "fault"


@pytest.mark.parametrize("name", ["overflow_with_a_handler", "overflow_with_all_blocked", "overflow_in_a_handler_that_blocks_all",
                                  "overflow_while_waiting_with_all_blocked", "overflow_in_a_thread_of_libcs"])
def test_guard_page_works_whatever_the_program_sets(name):
    assert_exact(checked("--guard-pages", "--leaks=none", *case(name)), "overflow", "despite_signals", 32)


@only_with_all
def test_rust_reports_its_own_stack_overflow():
    Path("deep.rs").write_text("#![allow(warnings)]\nfn dive(n: u64) -> u64 { let a = [n; 99]; dive(n + 1) + a[n as usize % 99] }\n"
                               "fn main() { std::thread::spawn(|| dive(0)).join(); }\n")
    must("rustc", "deep.rs")
    result = checked("./deep")
    assert result.returncode == -signal.SIGABRT and "has overflowed its stack" in result.stderr and kinds(result) == ["crash"]


@only_with_all
def test_go_recovers_from_its_faults_and_is_told_of_its_exit():
    must("go", "build", "-o", "main", source("cgo.go"), env={"CGO_ENABLED": "1", "CC": "gcc", "GOCACHE": str(BUILD / "go-cache")})
    result = checked("./main")
    assert result.returncode == 0 and "no summary" in result.stderr and "heap overflow" in result.stderr
    assert len(result.reports) == 1 and kinds(result) == ["overflow"] and "Go program" in result.report["summary"]["unchecked"][0]
