"""GDB's side of the dbgheap commands."""
import os
from typing import Any, Callable, Iterator, Optional, Tuple

import gdb

import dbgheap_gdb_launch
from dbgheap import Error, NoSuchBlock, _engine
from dbgheap.commands import EXPRESSION_COMMANDS, Commands, describe_header
from dbgheap_gdb_program import Gdb, address_in
from dbgheap_gdb_stops import GdbStops

commands = Commands(Gdb())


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
            commands.execute(line, _write, color)
        except (Error, gdb.error) as error:
            raise gdb.GdbError(f"dbgheap: {error}") from None
        except KeyboardInterrupt:
            raise gdb.GdbError("dbgheap: interrupted") from None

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
            address = address_in(arguments[0])
            block = commands.locate(hex(address))
        except NoSuchBlock:
            return 0
        except (Error, gdb.error) as error:
            raise gdb.GdbError(f"dbgheap: {error}") from None
        return int(self.answer(block)) if 0 <= address - block["address"] < max(block["size"], 1) else 0


class HeaderPrinter:
    def __init__(self, header: Any) -> None:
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
    return HeaderPrinter(value) if is_ours else None


Command()
BlockFunction("dbgheap_block", "The number of the live block that a pointer points into, or 0.", lambda block: 0 if block["freed"] else block["number"])
BlockFunction("_dbgheap_number", "The number of the block, live or freed, that a pointer points into, or 0.", lambda block: block["number"])
BlockFunction("_dbgheap_size", "The size of the block, live or freed, that a pointer points into, or 0.", lambda block: block["size"])
BlockFunction("_dbgheap_freed", "Whether a pointer points into a freed block.", lambda block: block["freed"])
gdb.pretty_printers.append(_find_printer)
stops = GdbStops(commands)
dbgheap_gdb_launch.install(commands.debugger)
