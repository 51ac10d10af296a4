"""How the scripts install packages, and when they give up on the chroot. The system's commands are mocks."""
import shutil
from pathlib import Path

import pytest

from support import ROOT, run
from terminal import Terminal

NEED = ("bash", "-c", '(source "$0"; need present absent "other|/true"); echo "status $?."; read', str(ROOT / "scripts/common.sh"))


def mock(name, script):
    Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
    Path("bin", name).chmod(0o755)


@pytest.fixture(autouse=True)
def ordinary_user(in_own_directory, monkeypatch, tmp_path):
    Path("bin").mkdir()
    Path("calls").touch()
    for name in ("bash", "dirname", "env"):
        Path("bin", name).symlink_to(shutil.which(name))
    mock("id", "echo 1000")
    mock("dpkg-query", 'test "$4" = present && echo installed')
    mock("apt-get", f"echo apt-get $1 >>'{tmp_path}/calls'")
    mock("sudo", f"echo sudo \"$@\" >>'{tmp_path}/calls'")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))


def calls():
    return Path("calls").read_text().splitlines()


@pytest.mark.parametrize("answer, installs", [("y", True), ("n", False), ("", False)])
def test_terminal_is_asked_before_sudo(answer, installs):
    with Terminal(*NEED) as terminal:
        assert "missing: absent\r\n" in terminal.expect("[y/N]") and not calls()
        terminal.send(answer + "\n")
        assert f"status {int(not installs)}." in terminal.expect(".\r\n")
    assert any(call.startswith("sudo") and call.endswith(" absent") for call in calls()) == bool(calls()) == installs


def test_without_a_terminal_nobody_is_asked():
    assert run(*NEED).stdout == "status 0.\n" and calls()[-1].startswith("sudo") and calls()[-1].endswith(" absent")


def test_root_needs_no_sudo():
    mock("id", "echo 0")
    with Terminal(*NEED) as terminal:
        terminal.expect("status 0.")
    assert calls() == ["apt-get update", "apt-get install"]


def test_without_sudo_the_command_for_root_is_given():
    Path("bin/sudo").unlink()
    result = run(*NEED)
    assert result.stdout == "status 1.\n" and "apt-get install absent" in result.stderr and not calls()


@pytest.mark.parametrize("user, cause", [(0, "root may not create namespaces"), (1000, "user namespaces are not allowed")])
def test_chroot_says_why_it_cannot_run(user, cause):
    mock("id", f"echo {user}")
    mock("unshare", "exit 1")
    result = run(ROOT / "scripts/chroot", "13")
    assert result.returncode == 77 and "SKIPPED" in result.stderr and cause in result.stderr and not calls()
