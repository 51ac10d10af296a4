"""What a debugger has to offer for the commands to work in it. gdb/ and lldb/ implement this."""
import abc
import os
import re
from typing import Dict, Iterable, List, NamedTuple, Optional, Tuple

from ._engine import Error, capture, constants

NO_PROCESS = "there is no process yet; start the program with run, attach to one, or load a core"

RUNTIME = "libdbgheap."
FAULT_SIGNALS = ("SIGSEGV", "SIGSYS")

# If a BLOCK argument has one of these types, it means the memory that the first pointer in the object points to.
MANAGING_TYPE = re.compile(r"std::(__\w+::)?(unique_ptr|shared_ptr|weak_ptr|vector|basic_string|basic_string_view|span)<")


class FrameLocation(NamedTuple):
    """The paths of a stack frame's module and source file, and its function; "" if unknown."""
    module: str
    source: str
    function: str

    def is_runtime(self) -> bool:
        return os.path.basename(self.module).startswith(RUNTIME)


class Mapping(NamedTuple):
    start: int
    end: int
    permissions: str  # as in /proc/PID/maps
    offset: int
    path: str


class Thread(NamedTuple):
    id: int
    registers: Dict[str, int]


def describe_failure(error: BaseException) -> str:
    """One line for the user, in place of a traceback."""
    if isinstance(error, KeyboardInterrupt):
        return "dbgheap: interrupted"
    return f"dbgheap: {error}" if isinstance(error, (Error, RuntimeError)) else f"dbgheap: internal error: {error!r}"


def register_names() -> List[str]:
    return [constants()["thread_pointer"], *constants()["registers"]]


def index_of_users_frame(frames: Iterable[FrameLocation]) -> int:
    """The frame that a stop selects: the innermost one that is in neither the runtime nor the C or C++ library.

    If there is none, as before main, it is the runtime's caller. A frame in no module is generated code, or the unwinder's mistake.
    """
    fallback = 0
    for index, frame in enumerate(frames):
        if frame.is_runtime():
            fallback = index + 1
        elif frame.module and frame.function != "_start" and capture(["is-library-frame", frame.module, frame.source]) == "no":
            return index
    return fallback


class Debugger(abc.ABC):
    """The selected program of a debugger. Every method raises Error with a message for the user."""

    mark: Optional[int] = None
    marked_heap = ""
    is_watching = False

    @abc.abstractmethod
    def read(self, address: int, length: int) -> bytes: ...

    @abc.abstractmethod
    def write(self, address: int, data: bytes) -> None: ...

    @abc.abstractmethod
    def is_interrupted(self) -> bool: ...

    @abc.abstractmethod
    def pid(self) -> Optional[int]:
        """The pid of the live process. Raises Error if it is not stopped."""

    @abc.abstractmethod
    def may_be_local(self) -> bool: ...

    @abc.abstractmethod
    def core(self) -> Optional[str]: ...

    @abc.abstractmethod
    def program(self) -> Optional[str]: ...

    @abc.abstractmethod
    def sysroot(self) -> Optional[str]: ...

    @abc.abstractmethod
    def symbol_address(self, name: str) -> Optional[int]: ...

    @abc.abstractmethod
    def evaluate(self, expression: str) -> Tuple[int, int]:
        """The address that the expression stands for as a BLOCK argument, and the size of the object there, or 0."""

    @abc.abstractmethod
    def mappings(self) -> List[Mapping]: ...

    @abc.abstractmethod
    def threads(self) -> List[Thread]: ...

    @abc.abstractmethod
    def set_registers(self, thread_id: int, values: Dict[str, int], flags: int, flags_mask: int) -> None:
        """Also replaces the bits of the flags register that are in the mask. An interrupted system call still restarts."""

    @abc.abstractmethod
    def watch_bytes(self, address: int, length: int, hardware_works: bool) -> None:
        """Sets one of the debugger's own watchpoints on 1, 2, 4 or 8 bytes."""

    @abc.abstractmethod
    def forget_watched_bytes(self) -> None:
        """Deletes those watchpoints."""

    @abc.abstractmethod
    def debug_directories(self) -> List[str]: ...

    @abc.abstractmethod
    def pass_faults(self, passed: bool) -> None:
        """Passes FAULT_SIGNALS to the program without stopping, or restores the user's signal handling."""

    @abc.abstractmethod
    def stops_at_faults(self) -> bool:
        """Whether the user's own signal handling stops at a SIGSEGV."""

    def descriptor(self) -> Optional[int]:
        return self.symbol_address(constants()["symbol"])

    def _required_pid(self) -> int:
        pid = self.pid()
        if not pid:
            raise Error(NO_PROCESS)
        return pid

    def _required_mark(self) -> int:
        if self.mark is None:
            raise Error("there is no mark yet; set one with dbgheap mark")
        return self.mark

    def _required_heap(self) -> str:
        self._required_mark()
        return self.marked_heap

    def _object_of(self, expression: str) -> Tuple[int, int]:
        """A trailing .get(), .data() or .c_str() is read from memory, since calling it would run code in the program."""
        return self.evaluate(re.sub(r"\.(get|data|c_str)\(\)$", "", expression))

    def _mapping_lines(self) -> str:
        return "".join(f"{m.start:x}-{m.end:x} {m.permissions} {m.offset:x} 0:0 0 {m.path}\n" for m in self.mappings())

    def _thread_lines(self) -> str:
        rows = ([thread.id, *(thread.registers.get(name, 0) for name in register_names())] for thread in self.threads())
        return "".join(" ".join(map(str, row)) + "\n" for row in rows)

    def answer(self, question: str, argument: str) -> str:
        answer = {
            "core": self.core, "exe": self.program, "sysroot": self.sysroot, "descriptor": self.descriptor,
            "pid": self._required_pid, "local-pid": lambda: self.pid() if self.may_be_local() else None,
            "mark": self._required_mark, "marked-heap": self._required_heap,
            "evaluate": lambda: self._object_of(argument)[0], "object": lambda: "{} {}".format(*self._object_of(argument)),
            "mappings": self._mapping_lines, "threads": self._thread_lines,
        }[question]()
        return "" if answer is None else str(answer)
