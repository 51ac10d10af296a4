"""The runtime's descriptor in a debugged program."""
import struct

from . import _engine
from ._engine import Error, constants
from .debugger import NO_PROCESS, Debugger


class Runtime:
    def __init__(self, debugger: Debugger) -> None:
        self.debugger = debugger

    def read(self, address: int, layout: str) -> int:
        return int(struct.unpack("<" + layout, self.debugger.read(address, struct.calcsize(layout)))[0])

    def write(self, address: int, layout: str, *values: object) -> None:
        self.debugger.write(address, struct.pack("<" + layout, *values))

    def field(self, name: str) -> int:
        """The address of a field of the descriptor."""
        if not self.debugger.core() and not self.debugger.pid():
            raise Error(NO_PROCESS)
        descriptor = self.debugger.descriptor()
        if not descriptor or not 1 <= self.read(descriptor + constants()["offsets"]["version"], "I") <= constants()["layout"]:
            _engine.capture(["stats"], self.debugger)  # raises a more specific error, if there is one
            raise Error("the debugger has no symbols for libdbgheap; check that it can read that file")
        return descriptor + int(constants()["offsets"][name])

    def variable(self, name: str) -> int:
        """The address of an exported variable."""
        return self.read(self.field(name), "Q")

    def is_live(self) -> bool:
        return bool(not self.debugger.core() and self.debugger.pid() and self.debugger.descriptor())

    def is_first_layout(self) -> bool:
        return self.read(self.field("version"), "I") == 1

    def latest_number(self) -> int:
        return self.read(self.variable("next_number"), "q") - 1
