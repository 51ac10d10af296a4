"""Handles the events that the runtime sends by calling its event function, on which the debugger has a breakpoint.

While the program runs, the debugger is told to ignore SIGSEGV and SIGSYS, because guard pages and watches raise them.
When it stops, the user's signal handling is restored. If a fault is a real crash, the runtime sends an event. The
user's handling is then restored and the instruction runs again, so the debugger stops there as usual.
"""
import os
import signal
from typing import Callable, List

from . import _engine, translation
from ._engine import Error
from .runtime import Runtime

EVENT_FUNCTION = "_dbgheap_event"

# As enum dh_event.
_STARTED, _FOREIGN_FAULT, _WATCH_LIFTED, RESUMED = 0, 4, 5, 6


def event_registers() -> List[str]:
    """The registers that hold the event function's arguments."""
    return list(_engine.constants()["arguments"])


class RuntimeEvents:
    def __init__(self, runtime: Runtime, on_start: Callable[[], None], stop_at: Callable[[int], bool]) -> None:
        """`stop_at` arranges a stop at a faulting instruction, or returns False to stop in the event function instead."""
        self.runtime = runtime
        self.debugger = runtime.debugger
        self.on_start = on_start
        self.stop_at = stop_at
        self.handles_faults = False
        self.shows_fault = False
        self.has_lifted_watch = False
        self.has_explained_exact = False

    def on_event(self, reason: int, address: int, answer: int) -> bool:
        """Returns whether to stop here."""
        reason &= 0xFFFFFFFF
        if reason == _STARTED:
            self.shows_fault = self.has_lifted_watch = self.debugger.is_watching = False
            self.on_start()
            self.note_fault_handling()
            self.debugger.pass_faults(self.passes_when_resumed)
            return False
        if reason == _FOREIGN_FAULT:
            self.shows_fault = not self.shows_fault and self.debugger.stops_at_faults()
            self.debugger.pass_faults(not self.shows_fault)
            self.runtime.write(answer, "I", self.shows_fault)
            return False
        if self.runtime.is_first_layout():
            answer, taken = self.runtime.field("stop"), 0
        else:
            taken = 1
        self.runtime.write(answer, "I", taken)
        self.has_lifted_watch |= reason == _WATCH_LIFTED
        return reason != _WATCH_LIFTED and not (address and self.stop_at(address))

    @property
    def passes_when_resumed(self) -> bool:
        return self.handles_faults or self.debugger.is_watching

    def note_fault_handling(self) -> None:
        has_field = self.runtime.is_live() and not self.runtime.is_first_layout()
        self.handles_faults = has_field and bool(self.runtime.read(self.runtime.field("handles_faults"), "Q"))

    def on_stop(self) -> None:
        self.note_fault_handling()
        pid = self.debugger.pid()
        if self.has_lifted_watch and pid and self.debugger.may_be_local():
            os.kill(pid, signal.SIGSYS)  # the runtime answers by protecting the block again
        self.has_lifted_watch = False

    def leave_code_cache(self, write: Callable[[str], object]) -> bool:
        """Returns whether any thread has moved."""
        if not translation.is_translating(self.runtime):
            return False
        if not self.has_explained_exact:
            write(translation.NOTICE)
        self.has_explained_exact = True
        return translation.leave_code_cache(self.runtime)

    def has_trapped(self) -> bool:
        """Whether the runtime raised this SIGTRAP. It does so if no debugger has answered its event."""
        return bool(self.debugger.descriptor() and self.runtime.read(self.runtime.field("stop"), "I"))

    def explain_fault(self, address: int) -> str:
        """The report on the block that a SIGSEGV hit, or "" if there is none."""
        try:
            return _engine.capture(["fault", hex(address)], self.debugger)
        except Error:
            return ""
