"""The limits of the system."""
import os
import re
import resource
import subprocess
from pathlib import Path

import pytest

from support import (DBGHEAP, OPTIMISED, RUNTIME, assert_same_as_native, assert_clean, assert_silently_clean, case,
                     checked, dbgheap, kinds, limited, must, only_error, only_with_all)


@pytest.mark.parametrize("name", ["many_threads"])
def test_is_clean(name):
    assert_silently_clean(checked(*case(name, *OPTIMISED)))


def test_address_space_limit():
    assert_clean(checked(*case("hit_the_limit", *OPTIMISED), preexec_fn=limited(resource.RLIMIT_AS, 256 << 20)))


def test_no_thread_no_stolen_signal_and_no_other_system_call():
    assert dbgheap("run", *case("have_no_side_effects", *OPTIMISED)).returncode == 0


SYSTEM_CALLS = {"clone": 56, "execve": 59, "openat": 257, "mmap": 9, "mprotect": 10, "madvise": 28, "process_vm_readv": 310, "memfd_create": 319,
                "rt_sigaction": 13, "rt_sigprocmask": 14, "fstat": 5, "newfstatat": 262, "fcntl": 72, "getpid": 39, "gettid": 186, "ioctl": 16}


@pytest.mark.parametrize("denied, notice", [
    ("clone", "frames have no names"), ("execve", "frames have no names"), ("openat", "leaks were not checked"), ("mmap", "no leaks"),
    ("mprotect madvise process_vm_readv", "no leaks"), (" ".join(SYSTEM_CALLS), "frames have no names")])
def test_sandbox_degrades_the_report_and_does_not_kill(denied, notice):
    result = checked(*case("overflow_in_a_sandbox"), *map(SYSTEM_CALLS.get, denied.split()))
    assert (result.returncode, result.stdout, kinds(result)) == (23, "went on\n", ["overflow"]) and notice in result.stderr
    assert only_error(result)["block"]["allocated"]


def test_files_are_written_after_descriptors_and_privileges_are_dropped():
    result = checked("--log-file=log", "--xml-file=xml", *case("drop_everything_and_lose"))
    assert result.report["summary"]["lost_bytes"] == 24 and "24 bytes" in Path("log").read_text() and "DefinitelyLost" in Path("xml").read_text()


def test_files_outlast_an_exec_without_privileges():
    result = checked("--log-file=log", *case("drop_everything_and_lose"), "/bin/true")
    assert result.report and "no heap errors" in Path("log").read_text()


def test_descriptors_stay_out_of_the_way():
    result = checked("--log-file=log", *case("take_every_descriptor"))
    assert result.report["summary"]["lost_bytes"] == 24 and "24 bytes" in Path("log").read_text() and Path("data").read_text() == ""
    assert_same_as_native(["bash", "-c", "for n in {990..1023}; do eval \"exec $n>file\"; echo $n >&$n; cat file; done"])


@pytest.mark.parametrize("before", [0, 4096])
def test_protected_block(before):
    result = checked(*case(f"protect_a_block {before}"))
    assert_clean(result)
    assert result.stderr.count("stays writable") == bool(before)


def test_untouched_memory_stays_so():
    with subprocess.Popen([DBGHEAP, "run", *case("leave_gigabytes_untouched")]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0 and usage.ru_maxrss < 128 << 10


def test_runtime_calls_nothing_that_a_shim_would_wrap():
    """A new name here belongs in lib/runtime/os/internal_libc.c."""
    harmless = {"abort", "clone", "dl_iterate_phdr", "environ", "fcloseall", "getauxval", "gnu_get_libc_version", "makecontext", "sigabbrev_np",
                "stderr", "stdin", "stdout", "strerrordesc_np"}
    # The private copy of libgcc's unwinder takes locks, and which ones depends on its version.
    unwinder = must("gcc", "-print-file-name=libgcc_eh.a").strip()
    harmless |= set(re.findall(r"\bpthread_\w+", must("nm", "--undefined-only", unwinder)))
    imported = {name.split("@")[0] for name in must("nm", "--dynamic", "--undefined-only", "--just-symbols", RUNTIME).split()}
    assert {name for name in imported if not name.startswith("_")} <= harmless
    own_exports = set(re.findall(r"GLOB_DAT +0*[1-9a-f]\w* ([a-z]\w*)", must("readelf", "--wide", "--relocs", RUNTIME)))
    assert own_exports <= {"malloc", "free", "mallinfo2"}


@only_with_all
@pytest.mark.parametrize("shim", [["faketime", "2001-01-01"], ["fakeroot"]])
def test_beside_another_preload(shim):
    command = ["sh", "-c", "date +%Y; id -u; touch file; stat -c %u file"]
    expected = must(*shim, *command)
    assert must(*shim, DBGHEAP, "run", *command) == must(DBGHEAP, "run", "--leaks=none", *shim, *command) == expected
