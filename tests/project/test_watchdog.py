"""The watchdog tells a stuck test from one that waits for a CPU."""
import pytest

from support import must, run
from watchdog import Watchdog


def test_deadlock_is_ended_and_its_threads_are_listed():
    with pytest.raises(pytest.fail.Exception, match=r"(?s)deadlock.*\(sleep\) is in state S"), Watchdog(idle_seconds=0.3, period=0.1):
        run("sh", "-c", "sleep infinity; true")


def test_endless_loop_is_ended():
    with pytest.raises(pytest.fail.Exception, match="endless loop"), Watchdog(cpu_seconds=0.3, period=0.1):
        run("sh", "-c", "(while :; do :; done); true")


def test_runnable_thread_may_outlast_the_idle_limit():
    with Watchdog(idle_seconds=0.5, period=0.1):
        must("bash", "-c", "while ((SECONDS < 2)); do :; done")
