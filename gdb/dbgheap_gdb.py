"""GDB's side of the dbgheap commands."""
import contextlib
import os
import re
from typing import Any, Iterator, List, Optional, Tuple

import gdb

from dbgheap import Error, NoSuchBlock, _engine
from dbgheap.commands import EXPRESSION_VERBS, Commands
from dbgheap.debugger import Debugger, Mapping, Thread, index_of_users_frame, register_names

_MAPPING_LINE = re.compile(r"^\s*(0x\w+)\s+(0x\w+)\s+0x\w+\s+(0x\w+)\s+([-r][-w][-x][ps]) *(.*)$", re.MULTILINE)
_WORD = 2 ** 64 - 1


@contextlib.contextmanager
def _as_error() -> Iterator[None]:
    try:
        yield
    except (gdb.error, OverflowError) as error:
        raise Error(str(error)) from None


def _output_of(command: str) -> str:
    with _as_error():
        return str(gdb.execute(command, to_string=True))


def _connection_type() -> Optional[str]:
    connection = gdb.selected_inferior().connection
    return connection.type if connection else None


@contextlib.contextmanager
def _selection_kept() -> Iterator[None]:
    thread, frame = gdb.selected_thread(), gdb.selected_frame()
    try:
        yield
    finally:
        thread.switch()
        frame.select()


@contextlib.contextmanager
def _in_c() -> Iterator[None]:
    """The current frame may be in any language."""
    with gdb.with_parameter("language", "c"):
        yield


def _describe_thread(thread: Any) -> Thread:
    thread.switch()
    frame = gdb.newest_frame()
    registers = {}
    for name in register_names():
        with contextlib.suppress(ValueError):
            registers[name] = int(frame.read_register(name)) & _WORD
    return Thread(thread.ptid[1] or thread.ptid[0], registers)


class Gdb(Debugger):
    passes_faults = False

    def read(self, address: int, length: int) -> bytes:
        with _as_error():
            return bytes(gdb.selected_inferior().read_memory(address, length))

    def write(self, address: int, data: bytes) -> None:
        with _as_error():
            gdb.selected_inferior().write_memory(address, data)

    def is_interrupted(self) -> bool:
        gdb.write("")  # raises KeyboardInterrupt after Ctrl-C
        return False

    def pid(self) -> Optional[int]:
        return int(gdb.selected_inferior().pid) or None

    def may_be_local(self) -> bool:
        if any(thread.is_running() for thread in gdb.selected_inferior().threads()):
            raise Error("the program is running; stop all its threads first, with interrupt -a")
        return _connection_type() == "native"

    def core(self) -> Optional[str]:
        if _connection_type() != "core":
            return None
        match = re.search(r"core dump file:\s*`(.*)',\s*file type", _output_of("info target"))
        return match.group(1) if match else None

    def program(self) -> Optional[str]:
        path = gdb.current_progspace().filename
        return str(path) if path and os.path.exists(path) else None

    def sysroot(self) -> Optional[str]:
        path = str(gdb.parameter("sysroot") or "")
        return path if os.path.isdir(path) else None

    def symbol_address(self, name: str) -> Optional[int]:
        with contextlib.suppress(gdb.error), _in_c():
            return int(gdb.parse_and_eval(f"(unsigned long)&{name}"))
        return None

    def evaluate(self, expression: str) -> int:
        with _as_error():
            value = gdb.parse_and_eval(expression)
            kind = value.type.strip_typedefs().code
            if kind in (gdb.TYPE_CODE_ARRAY, gdb.TYPE_CODE_STRUCT) and value.address:
                value = value.address
            elif kind == gdb.TYPE_CODE_REF:
                value = value.referenced_value()
            return int(value) & _WORD

    def mappings(self) -> List[Mapping]:
        rows = _MAPPING_LINE.findall(_output_of("info proc mappings"))
        return [Mapping(int(start, 16), int(end, 16), permissions, int(offset, 16), path.strip())
                for start, end, offset, permissions, path in rows]

    def threads(self) -> List[Thread]:
        with _as_error(), _selection_kept():
            return sorted(map(_describe_thread, gdb.selected_inferior().threads()), key=lambda thread: thread.id)

    def watch_bytes(self, address: int, length: int, hardware_works: bool) -> None:
        if not hardware_works:
            gdb.execute("set can-use-hw-watchpoints 0")
        with _as_error(), _in_c():
            gdb.execute(f"watch -location *(unsigned char (*)[{length}]){address:#x}")

    def pass_faults(self, passed: bool) -> None:
        if passed != self.passes_faults:
            _output_of("handle SIGSEGV SIGSYS " + ("nostop noprint pass" if passed else "stop print pass"))
        self.passes_faults = passed


commands = Commands(Gdb())


def _write(stream: int, text: str) -> None:
    gdb.write(text, gdb.STDOUT if stream == _engine.OUTPUT else gdb.STDERR)


class Command(gdb.Command):  # type: ignore[misc]
    def __init__(self) -> None:
        self.__doc__ = "Look at the debug heap.\nUsage: dbgheap VERB [ARGUMENTS]\n\n" + _engine.capture(["help"])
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
        if line.lstrip().partition(" ")[0] in EXPRESSION_VERBS and " " in line and not last.startswith("-"):
            return gdb.COMPLETE_EXPRESSION
        # GDB's own idea of the last word may leave out its dashes.
        return [offer[len(last) - len(word or ""):] for offer in commands.complete(line)]


class BlockFunction(gdb.Function):  # type: ignore[misc]
    """The number of the live heap block that a pointer points into, or 0.
Usage: break FUNCTION if $dbgheap_block(POINTER) == 42"""

    def invoke(self, *arguments: Any) -> int:
        if len(arguments) != 1:
            raise gdb.GdbError("dbgheap: $dbgheap_block takes one pointer")
        try:
            address = int(arguments[0]) & _WORD
            block = commands.locate(hex(address))
        except NoSuchBlock:
            return 0
        except (Error, gdb.error) as error:
            raise gdb.GdbError(f"dbgheap: {error}") from None
        inside = 0 <= address - block["address"] < max(block["size"], 1)
        return int(block["number"]) if inside and not block["freed"] else 0


class HeaderPrinter:
    def __init__(self, header: Any) -> None:
        self.header = header

    def to_string(self) -> str:
        types = _engine.constants()["types"]
        kind = int(self.header["nBlockUse"]) & 0xFFFF
        name = types[kind] if kind < len(types) else "damaged"
        where = f" at {int(self.header.address + 1):#x}" if self.header.address else ""
        return f"{{{int(self.header['lRequest'])}}} {name} block of {int(self.header['nDataSize'])} bytes{where}"

    def children(self) -> Iterator[Tuple[str, Any]]:
        for field in self.header.type.strip_typedefs().fields():
            yield field.name, self.header[field.name]


def _find_printer(value: Any) -> Optional[HeaderPrinter]:
    kind = value.type.strip_typedefs()
    is_ours = kind.tag == "_CrtMemBlockHeader" and kind.sizeof == _engine.constants()["header_size"]
    return HeaderPrinter(value) if is_ours else None


def _module_names() -> Iterator[str]:
    frame = gdb.newest_frame()
    while frame:
        yield os.path.basename(gdb.solib_name(frame.pc()) or "")
        frame = frame.older()


def _on_new_objfile(event: Any) -> None:
    if os.path.basename(event.new_objfile.filename).startswith("libdbgheap.so") and _connection_type() != "core":
        try:
            commands.on_runtime_loaded()
        except (Error, gdb.error) as error:
            _write(_engine.WARNINGS, f"dbgheap: {error}\n")


def _on_stop(event: Any) -> None:
    signal = getattr(event, "stop_signal", None)
    with contextlib.suppress(Error, gdb.error):
        if not signal and commands.runtime_has_stopped():  # GDB does not count a trap as a signal
            gdb.execute(f"frame {index_of_users_frame(_module_names())}")
        elif signal == "SIGSEGV":
            gdb.write(commands.explain_fault(commands.debugger.evaluate("$_siginfo._sifields._sigfault.si_addr")))


Command()
BlockFunction("dbgheap_block")
gdb.pretty_printers.append(_find_printer)
gdb.events.new_objfile.connect(_on_new_objfile)
gdb.events.stop.connect(_on_stop)
