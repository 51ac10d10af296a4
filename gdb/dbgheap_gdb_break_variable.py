"""Lets the user assign _crtBreakAlloc at any time. While no process has the variable, a macro points its name at a convenience variable."""
import contextlib
from typing import Any, Iterator

import gdb

from dbgheap.commands import BREAK_VARIABLE, Commands
from dbgheap_gdb_program import never_raises


class BreakVariable:
    def __init__(self, commands: Commands) -> None:
        self.commands = commands
        self.is_macro = False
        self._use_macro()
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
        self.is_macro = True

    def use_variable(self) -> None:
        with self.in_sync():
            gdb.execute(f"macro undef {BREAK_VARIABLE}")
        self.is_macro = False

    @never_raises
    def _collect(self) -> None:
        """Passes on what the user has assigned through the macro."""
        if self.is_macro:
            self.commands.keep_assigned_number(int(gdb.convenience_variable(BREAK_VARIABLE)))

    @never_raises
    def _on_memory_changed(self, event: Any) -> None:
        address = self.commands.debugger.symbol_address(BREAK_VARIABLE)
        if address and address == event.address:
            self.commands.keep_assigned_number(self.commands.runtime.read(address, "q"))
