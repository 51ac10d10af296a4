"""dbgheap in other people's builds: installed, packaged, fetched, and under their test runners."""
import re
import shlex
import shutil
from pathlib import Path

import pytest

from debugging import gdb, lldb
from support import BUILD, DBGHEAP, ROOT, SYSTEM_LIBC, VALGRIND, at, build, case, must, newest, run

USER = """#include <crtdbg.h>
int main(void)
{
    char *volatile block = _malloc_dbg(42, _NORMAL_BLOCK, __FILE__, __LINE__);
    block = NULL;
    return _CrtDumpMemoryLeaks() + 10;
}
"""


def assert_finds_leak(program):
    result = run(program)
    assert result.returncode == 11 and re.search(r"user\.c\(4\) : \{\d+\} normal block at 0x\w+, 42 bytes long", result.stderr)
    assert re.search(r"main +\S*user\.c:4", result.stderr)


def configure(lines, *options):
    Path("user.c").write_text(USER)
    Path("CMakeLists.txt").write_text("cmake_minimum_required(VERSION 3.21)\nproject(user C)\n" + "\n".join(lines))
    must("cmake", "-B", "out", "-G", "Ninja", "-DCMAKE_BUILD_TYPE=Debug", *options)
    must("cmake", "--build", "out")


def build_with_pkg_config(prefix):
    Path("user.c").write_text(USER)
    flags = must("pkg-config", "--cflags", "--libs", "dbgheap", env={"PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig"})
    must("gcc", "-g", "user.c", "-o", "user", *shlex.split(flags))
    return "./user"


@pytest.fixture
def prefix(tmp_path):
    must("cmake", "--install", BUILD, "--prefix", tmp_path / "first")
    return (tmp_path / "first").rename(tmp_path / "moved to here")


def test_pkg_config(prefix):
    assert_finds_leak(build_with_pkg_config(prefix))


def test_find_package(prefix):
    configure(["find_package(dbgheap 0.1 REQUIRED)", "add_executable(user user.c)", "target_link_libraries(user dbgheap::dbgheap)",
               "add_executable(release user.c)", "target_link_libraries(release dbgheap::headers)"], f"-DCMAKE_PREFIX_PATH={prefix}")
    assert_finds_leak("out/user")
    assert run("out/release").returncode == 10 and "dbgheap" not in must("ldd", "out/release")


def test_installed_tools(prefix):
    installed = prefix / "bin/dbgheap"
    assert "24 bytes in 1 block lost" in run(installed, "run", *case("lose")).stderr
    commands = ["dbgheap break 1", "run"]
    for output in (gdb(commands, "--args", *case("lose"), launcher=[installed, "gdb"]),
                   lldb(commands, "--", *case("lose"), launcher=[installed, "lldb"])):
        assert at("make") in output
    assert (prefix / "share/man/man1/dbgheap.1").exists() and (prefix / "share/bash-completion/completions/dbgheap").exists()


def test_fetch_content(tmp_path):
    shutil.copytree(ROOT, "origin", ignore=shutil.ignore_patterns("build*", ".*", "__pycache__"))
    for words in (["init", "-b", "main"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=test@invalid", "commit", "-m", "Copy"]):
        must("git", "-C", "origin", *words)
    configure(["enable_testing()", "include(FetchContent)", f'FetchContent_Declare(dbgheap GIT_REPOSITORY "file://{tmp_path}/origin" GIT_TAG main)',
               "FetchContent_MakeAvailable(dbgheap)", "add_executable(user user.c)", "target_link_libraries(user dbgheap::dbgheap)"])
    assert_finds_leak("out/user")
    (compilation,) = [line for line in must("ninja", "-C", "out", "-t", "commands", "user").splitlines() if line.endswith("/user.c")]
    assert not re.search(r" -(O2|W|f)|_GNU_SOURCE", compilation) and "Total Tests: 0" in must("ctest", "--test-dir", "out", "-N")


def test_debian_package(tmp_path):
    must("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path)
    (package,) = Path().glob("*.deb")
    assert {"libc6", "libdw1", "libelf1", "libstdc++6"} <= set(re.findall(r"lib[\w+]+", must("dpkg-deb", "--field", package, "Depends")))
    must("dpkg-deb", "--extract", package, "root")
    assert_finds_leak(build_with_pkg_config(tmp_path / "root/usr"))
    assert run("root/usr/bin/dbgheap", "run", *case("lose")).returncode == 23


def test_ctest_memcheck():
    cases = ["keep", "lose", "free_twice", "poke 10 10", "new_then_free"]
    tests = [f"add_test(NAME {words.split()[0]} COMMAND {' '.join(case(words))})" for words in cases]
    configure(["include(CTest)", *tests], f"-DMEMORYCHECK_COMMAND={VALGRIND}")
    result = run("ctest", "--test-dir", "out", "-T", "memcheck")
    assert set(re.findall(r"^([A-Z][\w ]+) - (\d+)$", result.stdout, re.M)) == {
        ("Memory Leak", "1"), ("FIM", "1"), ("IPW", "1"), ("Mismatched deallocation", "1"), ("Potential Memory Leak", "1")}, result.stdout
    assert result.returncode and "4 tests failed out of 5" in result.stdout


@pytest.mark.parametrize("wrapper", [[DBGHEAP, "run"], [VALGRIND]])
def test_meson_wrapper(wrapper):
    Path("meson.build").write_text(f"project('user')\nbugs = find_program('{build('leaks.c')}')\n"
                                   "test('keep', bugs, args: 'keep')\ntest('lose', bugs, args: 'lose')\n")
    must("meson", "setup", "out")
    output = run("meson", "test", "-C", "out", "--wrapper", shlex.join(wrapper)).stdout
    assert re.search(r"keep +OK", output) and re.search(r"lose +FAIL", output)


def test_newest_gcc_builds_it_without_a_warning():
    must("cmake", "-S", ROOT, "-B", "out", "-G", "Ninja", f"-DCMAKE_C_COMPILER={newest('gcc')}", f"-DCMAKE_C_FLAGS={' '.join(SYSTEM_LIBC)}",
         "-DDBGHEAP_WERROR=ON", "-DDBGHEAP_TESTS=OFF")
    must("cmake", "--build", "out")
    assert "24 bytes in 1 block lost" in run("out/bin/dbgheap", "run", *case("lose")).stderr
