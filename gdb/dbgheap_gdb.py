"""GDB's side of the dbgheap commands."""
import os
from typing import Any, Callable, Iterator, Optional, Tuple

import gdb

from dbgheap import NoSuchBlock, _engine
from dbgheap.commands import EXPRESSION_COMMANDS, Commands, describe_header
from dbgheap.debugger import describe_failure
from dbgheap_gdb_break_variable import BreakVariable
from dbgheap_gdb_launch import Launch
from dbgheap_gdb_program import Gdb, object_in
from dbgheap_gdb_stops import GdbStops

commands = Commands(Gdb())
break_variable = BreakVariable(commands)


def _write(stream: int, text: str) -> None:
    gdb.write(text, gdb.STDOUT if stream == _engine.OUTPUT else gdb.STDERR)


class Command(gdb.Command):  # type: ignore[misc]
    def __init__(self) -> None:
        self.__doc__ = "Look at the debug heap.\nUsage: dbgheap COMMAND [ARGUMENTS]\n\n" + _engine.capture(["help"])
        super().__init__("dbgheap", gdb.COMMAND_DATA)

    def invoke(self, line: str, from_tty: bool) -> None:
        self.dont_repeat()
        color = from_tty and os.isatty(1) and not os.environ.get("NO_COLOR") and bool(gdb.parameter("style enabled"))
        try:
            with break_variable.in_sync():
                commands.execute(line, _write, color)
        except (Exception, KeyboardInterrupt) as error:
            raise gdb.GdbError(describe_failure(error)) from None

    def complete(self, line: str, word: Optional[str]) -> Any:
        last = (line + "_").split()[-1][:-1]
        if line.lstrip().partition(" ")[0] in EXPRESSION_COMMANDS and " " in line and not last.startswith("-"):
            return gdb.COMPLETE_EXPRESSION
        # GDB's own idea of the last word may leave out its dashes.
        return [offer[len(last) - len(word or ""):] for offer in commands.complete(line)]


class BlockFunction(gdb.Function):  # type: ignore[misc]
    def __init__(self, name: str, meaning: str, answer: Callable[[Any], Any]) -> None:
        self.__doc__ = f"{meaning}\nUsage: break FUNCTION if ${name}(POINTER) == 42"
        self.name = name
        self.answer = answer
        super().__init__(name)

    def invoke(self, *arguments: Any) -> int:
        if len(arguments) != 1:
            raise gdb.GdbError(f"dbgheap: ${self.name} takes one pointer")
        try:
            address, _ = object_in(arguments[0])
            block = commands.locate(hex(address))
        except NoSuchBlock:
            return 0
        except (Exception, KeyboardInterrupt) as error:
            raise gdb.GdbError(describe_failure(error)) from None
        return int(self.answer(block)) if 0 <= address - block["address"] < max(block["size"], 1) else 0


class HeaderPrinter:
    def __init__(self, header: Any) -> None:
        header.fetch_lazy()
        self.header = header

    def to_string(self) -> str:
        number, use, size = (int(self.header[name]) for name in ("lRequest", "nBlockUse", "nDataSize"))
        return describe_header(number, use, size, int(self.header.address or 0))

    def children(self) -> Iterator[Tuple[str, Any]]:
        for field in self.header.type.strip_typedefs().fields():
            yield field.name, self.header[field.name]


def _find_printer(value: Any) -> Optional[HeaderPrinter]:
    kind = value.type.strip_typedefs()
    is_ours = kind.tag == "_CrtMemBlockHeader" and kind.sizeof == _engine.constants()["header_size"]
    try:
        return HeaderPrinter(value) if is_ours else None
    except gdb.error:
        return None  # GDB then says that the memory is unreadable


Command()
BlockFunction("dbgheap_block", "The number of the live block that a pointer points into, or 0.", lambda block: 0 if block["freed"] else block["number"])
BlockFunction("_dbgheap_number", "The number of the block, live or freed, that a pointer points into, or 0.", lambda block: block["number"])
BlockFunction("_dbgheap_size", "The size of the block, live or freed, that a pointer points into, or 0.", lambda block: block["size"])
BlockFunction("_dbgheap_freed", "Whether a pointer points into a freed block.", lambda block: block["freed"])
gdb.pretty_printers.append(_find_printer)
stops = GdbStops(commands, break_variable.use_variable)
launch = Launch(commands.debugger)
launch.follow_settings(f"__import__('{__name__}').launch.update()")
