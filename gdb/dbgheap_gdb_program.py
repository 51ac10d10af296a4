"""The program that GDB has selected, as the commands need it."""
import contextlib
import functools
import os
import re
from typing import Any, Callable, Dict, Iterator, List, Optional, Tuple

import gdb

from dbgheap import Error
from dbgheap.debugger import FAULT_SIGNALS, MANAGING_TYPE, Debugger, Mapping, Thread, describe_failure, register_names

_MAPPING_LINE = re.compile(r"^\s*(0x\w+)\s+(0x\w+)\s+0x\w+\s+(0x\w+)\s+([-r][-w][-x][ps]) *(.*)$", re.MULTILINE)
_WORD = 2 ** 64 - 1


@contextlib.contextmanager
def _as_error() -> Iterator[None]:
    try:
        yield
    except (gdb.error, OverflowError) as error:
        raise Error(str(error)) from None


def never_raises(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what GDB calls by itself, where an exception would print a traceback. A failure prints one line, and gives None."""
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, KeyboardInterrupt) as error:
            gdb.write(describe_failure(error) + "\n", gdb.STDERR)
            return None
    return call


def output_of(command: str) -> str:
    with _as_error():
        text = str(gdb.execute(command, to_string=True))
    if not text.startswith('~"'):
        return text
    # Under MI, newer GDBs capture the protocol's quoted records.
    quoted = "".join(line[2:-1] for line in text.splitlines() if line.startswith('~"'))
    return os.fsdecode(os.fsencode(quoted).decode("unicode_escape").encode("latin-1"))


def connection_type() -> Optional[str]:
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


def write_registers(values: Dict[str, int]) -> None:
    with _as_error(), _in_c():
        for name, value in values.items():
            gdb.newest_frame().select()  # a write can make GDB select another frame
            gdb.parse_and_eval(f"${name} = {value:#x}")


def _describe_thread(thread: Any) -> Thread:
    thread.switch()
    frame = gdb.newest_frame()
    registers = {}
    for name in register_names():
        with contextlib.suppress(ValueError):
            registers[name] = int(frame.read_register(name)) & _WORD
    return Thread(thread.ptid[1] or thread.ptid[0], registers)


def _first_pointer(value: Any) -> Any:
    kind = value.type.strip_typedefs()
    if kind.code == gdb.TYPE_CODE_PTR:
        return value
    fields = kind.fields() if kind.code in (gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_UNION) else []
    found = (_first_pointer(value[field]) for field in fields if hasattr(field, "bitpos"))
    return next((pointer for pointer in found if pointer is not None), None)


def object_in(value: Any) -> Tuple[int, int]:
    """The address that a value stands for as a BLOCK argument, and the size of the object there."""
    if value.type.strip_typedefs().code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
        value = value.referenced_value()
        if value.type.strip_typedefs().code not in (gdb.TYPE_CODE_PTR, gdb.TYPE_CODE_STRUCT):
            value = value.address
    kind = value.type.strip_typedefs().unqualified()
    if MANAGING_TYPE.match(kind.name or "") and _first_pointer(value) is not None:
        value = _first_pointer(value)
    elif kind.code in (gdb.TYPE_CODE_ARRAY, gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_UNION) and value.address:
        value = value.address
    kind = value.type.strip_typedefs()
    return int(value) & _WORD, kind.target().strip_typedefs().sizeof if kind.code == gdb.TYPE_CODE_PTR else 0


def _handling_of(signal: str) -> str:
    stops, prints, passes = re.findall(r"\b(Yes|No)\b", output_of(f"info signals {signal}"))
    return " ".join(("" if answer == "Yes" else "no") + action for answer, action in ((prints, "print"), (stops, "stop"), (passes, "pass")))


class Gdb(Debugger):
    def __init__(self) -> None:
        self.users_handling: Dict[str, str] = {}
        self.watchpoints: List[Any] = []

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
        return connection_type() == "native"

    def core(self) -> Optional[str]:
        if connection_type() != "core":
            return None
        match = re.search(r"core dump file:\s*`(.*)',\s*file type", output_of("info target"))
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

    def evaluate(self, expression: str) -> Tuple[int, int]:
        with _as_error():
            return object_in(gdb.parse_and_eval(expression))

    def mappings(self) -> List[Mapping]:
        rows = _MAPPING_LINE.findall(output_of("info proc mappings"))
        return [Mapping(int(start, 16), int(end, 16), permissions, int(offset, 16), path.strip())
                for start, end, offset, permissions, path in rows]

    def threads(self) -> List[Thread]:
        with _as_error(), _selection_kept():
            return sorted(map(_describe_thread, gdb.selected_inferior().threads()), key=lambda thread: thread.id)

    def set_registers(self, thread_id: int, values: Dict[str, int], flags: int, flags_mask: int) -> None:
        selected = gdb.selected_thread()
        next(thread for thread in gdb.selected_inferior().threads() if (thread.ptid[1] or thread.ptid[0]) == thread_id).switch()
        try:
            gdb.newest_frame().select()
            with _as_error(), _in_c():
                gdb.parse_and_eval(f"$ps = (unsigned)$ps & ~{flags_mask} | {flags}")
            write_registers(values)
        finally:
            selected.switch()

    def watch_bytes(self, address: int, length: int, hardware_works: bool) -> None:
        if not hardware_works:
            gdb.execute("set can-use-hw-watchpoints 0")
        with _as_error(), _in_c():
            gdb.execute(f"watch -location *(unsigned char (*)[{length}]){address:#x}")
        self.watchpoints.append(gdb.breakpoints()[-1])

    def forget_watched_bytes(self) -> None:
        for watchpoint in self.watchpoints:
            if watchpoint.is_valid():
                watchpoint.delete()
        self.watchpoints = []

    def debug_directories(self) -> List[str]:
        return str(gdb.parameter("debug-file-directory") or "").split(":")

    def pass_faults(self, passed: bool) -> None:
        if passed and not self.users_handling:
            self.users_handling = {signal: _handling_of(signal) for signal in FAULT_SIGNALS}
            output_of(f"handle {' '.join(FAULT_SIGNALS)} nostop noprint pass")
        while not passed and self.users_handling:
            output_of("handle {} {}".format(*self.users_handling.popitem()))

    def stops_at_faults(self) -> bool:
        return "stop" in self.users_handling.get("SIGSEGV", "").split()
