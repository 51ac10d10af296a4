"""Lets the user assign _crtBreakAlloc at any time. While no process has the variable, macros point it and its setter at a convenience variable."""
import contextlib
from typing import Any, Iterator

import gdb

from dbgheap.commands import BREAK_SETTER, BREAK_VARIABLE, Commands
from dbgheap_gdb_program import never_raises


class BreakVariable:
    def __init__(self, commands: Commands) -> None:
        self.commands = commands
        self.is_macro = False
        self.before_call = -1
        self._use_macro()
        gdb.events.inferior_call.connect(self._on_call)
        gdb.events.exited.connect(lambda event: self._use_macro())
        gdb.events.memory_changed.connect(self._on_memory_changed)

    @contextlib.contextmanager
    def in_sync(self) -> Iterator[None]:
        """Around code that uses or changes the numbers to break on."""
        self._collect()
        yield
        gdb.set_convenience_variable(BREAK_VARIABLE, self.commands.assigned_number)

    def _use_macro(self) -> None:
        with self.in_sync():
            gdb.execute(f"macro define {BREAK_VARIABLE} ${BREAK_VARIABLE}")
            gdb.execute(f"macro define {BREAK_SETTER}(n) ($_dbgheap_old = {BREAK_VARIABLE}, {BREAK_VARIABLE} = (n), $_dbgheap_old)")
        self.is_macro = True

    def use_variable(self) -> None:
        with self.in_sync():
            gdb.execute(f"macro undef {BREAK_VARIABLE}")
            gdb.execute(f"macro undef {BREAK_SETTER}")
        self.is_macro = False

    @never_raises
    def _collect(self) -> None:
        """Passes on what the user has assigned through the macro."""
        if self.is_macro:
            self.commands.keep_assigned_number(int(gdb.convenience_variable(BREAK_VARIABLE)))

    @never_raises
    def _on_call(self, event: Any) -> None:
        """A function that the user calls may assign the variable, as its setter does."""
        if not self.commands.runtime.is_live():
            return
        number = self.commands.break_variable()
        if isinstance(event, gdb.InferiorCallPreEvent):
            self.before_call = number
        elif number != self.before_call:
            self.commands.keep_assigned_number(number)

    @never_raises
    def _on_memory_changed(self, event: Any) -> None:
        address = self.commands.debugger.symbol_address(BREAK_VARIABLE)
        if address and address == event.address:
            self.commands.keep_assigned_number(self.commands.runtime.read(address, "q"))
