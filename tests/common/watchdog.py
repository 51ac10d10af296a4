"""Ends a test that is stuck. It ignores wall time, which grows with the machine's load.

A deadlock shows as time in which none of the test's threads wants a CPU, and an endless loop as CPU time.
"""
import contextlib
import os
import signal
import time
from collections import namedtuple
from pathlib import Path

import pytest

IDLE_SECONDS = 60
CPU_SECONDS = 600 + 2 * int(os.environ.get("FUZZ_SECONDS", 0))

Task = namedtuple("Task", "id name state parent cpu_seconds")


def read_tasks(directory):
    """The processes in /proc, or the threads in /proc/PID/task. The CPU time includes that of reaped children."""
    tasks = []
    with contextlib.suppress(OSError):
        for number in filter(str.isdigit, os.listdir(directory)):
            with contextlib.suppress(OSError, IndexError):  # it has ended
                head, _, tail = Path(directory, number, "stat").read_text(errors="replace").rpartition(")")
                fields = tail.split()
                ticks = sum(map(int, fields[11:15]))
                tasks.append(Task(int(number), head.partition("(")[2], fields[0], int(fields[1]), ticks / os.sysconf("SC_CLK_TCK")))
    return tasks


def threads_of(pid):
    return read_tasks(f"/proc/{pid}/task")


def process_tree():
    """This process, and then its descendants."""
    processes = read_tasks("/proc")
    tree = [process for process in processes if process.id == os.getpid()]
    for parent in tree:
        tree += [process for process in processes if process.parent == parent.id]
    return tree


class Watchdog:
    """Within a `with`, samples the process tree on SIGALRM, and fails the test from there."""

    def __init__(self, idle_seconds=IDLE_SECONDS, cpu_seconds=CPU_SECONDS, period=1.0):
        self.idle_left, self.cpu_limit, self.period = idle_seconds, cpu_seconds, period

    def __enter__(self):
        self.cpu_limit += sum(process.cpu_seconds for process in process_tree())
        self.outer_handler = signal.signal(signal.SIGALRM, self._sample)
        self.outer_timer = self._arm()

    def __exit__(self, *error):
        self.period = 0
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, self.outer_handler)
        signal.setitimer(signal.ITIMER_REAL, *self.outer_timer)

    def _arm(self):
        self.own_cpu = time.process_time()
        return signal.setitimer(signal.ITIMER_REAL, self.period)

    def _sample(self, *_):
        # This process always runs while it samples, so its CPU time stands in for its state.
        is_busy = time.process_time() - self.own_cpu > self.period / 50
        tree = process_tree()
        threads = [thread for process in tree[1:] for thread in threads_of(process.id)]
        if not is_busy and not any(thread.state in "RD" for thread in threads):
            self.idle_left -= self.period
        if self.idle_left < 0:
            self._fail("deadlock: no thread wants a CPU", tree, threads)
        if sum(process.cpu_seconds for process in tree) > self.cpu_limit:
            self._fail("endless loop: the test has used up its CPU time", tree, threads)
        self._arm()

    @staticmethod
    def _fail(cause, tree, threads):
        for process in tree[1:]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process.id, signal.SIGKILL)
        pytest.fail("\n".join([cause, *(f"thread {thread.id} ({thread.name}) is in state {thread.state}" for thread in threads)]))
