"""Runs the commands of lib/commands through ctypes. All heap inspection happens in that C code."""
import codecs
import ctypes
import functools
import json
import os
import threading
from typing import Any, Callable, List, Optional, Protocol, Sequence

# As in lib/commands/dispatch.h.
OUTPUT, WARNINGS, _FAILURE = 1, 2, 4
_FAILED, _NO_SUCH_BLOCK = 2, 3


class Error(Exception):
    """Something could not be done. The message is one line with the cause and the next step."""


class NoSuchBlock(Error):
    """The number or address that was given is that of no block."""


class Debuggee(Protocol):
    """The callbacks into a debugger. lib/readers/debugger.h lists the queries."""

    def read(self, address: int, length: int) -> bytes:
        """Returns the bytes, or raises Error."""

    def answer(self, question: str, argument: str) -> str:
        """Returns the answer, or raises Error."""

    def is_interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""


_Write = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t)
_IsInterrupted = ctypes.CFUNCTYPE(ctypes.c_int)
_Read = ctypes.CFUNCTYPE(ctypes.c_size_t, ctypes.c_uint64, ctypes.c_void_p, ctypes.c_size_t)
_Ask = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p)


class _Frontend(ctypes.Structure):
    _fields_ = [("write", _Write), ("is_interrupted", _IsInterrupted), ("color", ctypes.c_int),
                ("read", _Read), ("ask", _Ask)]


@functools.lru_cache(maxsize=None)
def _library() -> ctypes.CDLL:
    path = os.path.join(os.path.dirname(os.path.abspath(__file__)), "libdbgheap-inspect.so")
    try:
        return ctypes.CDLL(path)
    except OSError as error:
        raise Error(f"cannot load the engine ({error}); install dbgheap again") from None


class _Call:
    """The callbacks of one run. An exception cannot unwind through C, so it is saved, and the run is interrupted."""

    def __init__(self, debuggee: Optional[Debuggee], write: Callable[[int, str], None]) -> None:
        self.debuggee = debuggee
        self.sink = write
        self.decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self.cause = "out of memory"
        self.raised: Optional[BaseException] = None
        self.answer_buffer = ctypes.create_string_buffer(1)

    def guarded(self, function: Callable[..., Any], fallback: Any) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                self.raised = self.raised or error
                return fallback
        return call

    def write(self, stream: int, data: int, length: int) -> None:
        text = self.decoder.decode(ctypes.string_at(data, length))
        if stream == _FAILURE:
            self.cause = text
        elif not self.raised:
            self.sink(stream, text)

    def is_interrupted(self) -> bool:
        return bool(self.raised or (self.debuggee and self.debuggee.is_interrupted()))

    def read(self, address: int, buffer: int, length: int) -> int:
        assert self.debuggee
        # A debugger reads all or nothing, but the engine wants as many leading bytes as are readable.
        for wanted in (length, min(length, 4096 - address % 4096)):
            try:
                data = self.debuggee.read(address, wanted)
            except Error:
                continue
            ctypes.memmove(buffer, data, min(len(data), wanted))
            return min(len(data), wanted)
        return 0

    def ask(self, question: bytes, argument: bytes) -> int:
        assert self.debuggee
        try:
            answer = self.debuggee.answer(question.decode(), os.fsdecode(argument))
        except Error as error:
            answer = f"!{error}"
        self.answer_buffer = ctypes.create_string_buffer(os.fsencode(answer))
        return ctypes.addressof(self.answer_buffer)


_one_at_a_time = threading.RLock()


def run(words: Sequence[str], debuggee: Optional[Debuggee], write: Callable[[int, str], None], color: bool = False) -> None:
    """Runs a command, passing its output to `write`. Raises Error if it fails."""
    call = _Call(debuggee, write)
    frontend = _Frontend(_Write(call.guarded(call.write, None)), _IsInterrupted(call.guarded(call.is_interrupted, True)), color)
    if debuggee:
        frontend.read = _Read(call.guarded(call.read, 0))
        frontend.ask = _Ask(call.guarded(call.ask, None))
    encoded = (ctypes.c_char_p * len(words))(*map(os.fsencode, words))
    with _one_at_a_time:
        status = _library().dh_command_run(ctypes.byref(frontend), len(words), encoded)
    if call.raised:
        raise call.raised
    if status >= _FAILED:
        raise (NoSuchBlock if status == _NO_SUCH_BLOCK else Error)(call.cause)


def capture(words: Sequence[str], debuggee: Optional[Debuggee] = None) -> str:
    """Runs a command and returns its output."""
    pieces: List[str] = []
    run(words, debuggee, lambda stream, text: pieces.append(text) if stream == OUTPUT else None)
    return "".join(pieces)


@functools.lru_cache(maxsize=None)
def constants() -> Any:
    """Offsets, flags and names, as the C code defines them."""
    return json.loads(capture(["constants"]))
