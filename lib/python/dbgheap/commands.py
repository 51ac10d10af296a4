"""The `dbgheap` command of any debugger. The verbs that only look go to the engine; those here change the program."""
import json
import re
import shlex
import struct
from typing import Any, Callable, Dict, List, Optional

from . import _engine, _heap
from ._engine import Error, constants
from .debugger import NO_PROCESS, Debugger

Write = Callable[[int, str], None]

_NUMBER = re.compile(r"(\d+)|#(\d+)|\{(\d+)\}", re.ASCII)
_NUMBER_MAX = 2 ** 48 - 1
EXPRESSION_VERBS = ("block", "why", "refs", "watch")
_PROMISES = {"break": "will stop just before allocation", "fail": "will fail allocation",
             "watch": "will stop at a write around, or after the free of, block"}


def _parse_number(word: str) -> Optional[int]:
    match = _NUMBER.fullmatch(word)
    return int(match.group(match.lastindex or 0)) if match else None


def _split(line: str) -> List[str]:
    words = line.split()
    if words and words[0] in EXPRESSION_VERBS:
        return words  # the quotes in an expression are the debugger's
    try:
        return shlex.split(line)
    except ValueError as error:
        raise Error(f"cannot read the arguments: {str(error).lower()}") from None


class Commands:
    """Holds what lasts across runs: the numbers to break on, watch and fail."""

    def __init__(self, debugger: Debugger) -> None:
        self.debugger = debugger
        self.requests: Dict[str, List[int]] = {verb: [] for verb in _PROMISES}
        _heap.current_debuggee = lambda: debugger

    def execute(self, line: str, write: Write, color: bool) -> None:
        words = _split(line)
        if len(words) == 2 and words[0] == "help":
            words = [words[1], "--help"]
        verb = words[0] if words and "--help" not in words else ""
        if verb in self.requests:
            write(_engine.OUTPUT, self._request(verb, words[1:]) + "\n")
        elif verb in ("flags", "mark"):
            write(_engine.OUTPUT, (self._flags if verb == "flags" else self._mark)(words[1:]) + "\n")
        else:
            _engine.run(words or ["help"], self.debugger, write, color)

    def complete(self, line: str) -> List[str]:
        """The words that could replace the last, unfinished one of the line."""
        words = (line + "_").split()
        start = words[-1][:-1]
        verbs = constants()["verbs"]
        if len(words) == 1 or words[0] == "help":
            offers = [*verbs, "help"]
        elif words[-2] in ("--type", "--since"):
            offers = constants()["types"] if words[-2] == "--type" else ["mark"]
        elif words[0] == "flags":
            offers = [sign + name for sign in "+-" for name in constants()["flags"]]
        else:
            offers = verbs.get(words[0], [])
        return [offer for offer in offers if offer.startswith(start)]

    def on_runtime_loaded(self) -> None:
        """Call when a new process image has the runtime mapped, before it allocates."""
        self.debugger.mark = None
        if any(self.requests.values()):
            self._send_requests()

    def runtime_has_stopped(self) -> bool:
        """Whether the stop is the runtime's own: a break on a number, or a heap error."""
        return bool(self.debugger.descriptor() and self._read(self._field("stop"), "I"))

    def take_over_stop(self) -> None:
        """Tells the runtime that the debugger has stopped by itself, and needs no trap."""
        self._write(self._field("stop"), "I", 0)

    def explain_fault(self, address: int) -> str:
        """What block a SIGSEGV was at, or "" if none."""
        try:
            return _engine.capture(["fault", hex(address)], self.debugger)
        except Error:
            return ""

    def locate(self, block: str) -> Any:
        return json.loads(_engine.capture(["locate", block], self.debugger))

    def _read(self, address: int, layout: str) -> int:
        return int(struct.unpack("<" + layout, self.debugger.read(address, struct.calcsize(layout)))[0])

    def _write(self, address: int, layout: str, *values: int) -> None:
        self.debugger.write(address, struct.pack("<" + layout, *values))

    def _field(self, name: str) -> int:
        if not self.debugger.core() and not self.debugger.pid():
            raise Error(NO_PROCESS)
        descriptor = self.debugger.descriptor()
        if not descriptor or not 1 <= self._read(descriptor + constants()["offsets"]["version"], "I") <= constants()["layout"]:
            _engine.capture(["stats"], self.debugger)  # the engine has the words for what is wrong
            raise Error("the debugger has no symbols for libdbgheap; check that it can read that file")
        return descriptor + int(constants()["offsets"][name])

    def _variable(self, name: str) -> int:
        return self._read(self._field(name), "Q")

    def _is_live(self) -> bool:
        return bool(not self.debugger.core() and self.debugger.pid() and self.debugger.descriptor())

    def _latest_number(self) -> int:
        return self._read(self._variable("next_number"), "q") - 1

    def _send_requests(self) -> None:
        capacity = constants()["max_requests"]
        for verb, numbers in self.requests.items():
            self._write(self._field(verb), f"{capacity}Q", *numbers, *[0] * (capacity - len(numbers)))
        self._write(self._field("any"), "Q", any(self.requests.values()))
        self.debugger.pass_faults(bool(self.requests["watch"]))

    def _refuse_core(self, verb: str) -> None:
        if self.debugger.core():
            raise Error(f"{verb} needs a live program, and this is a core; start the program with run")

    def _request(self, verb: str, words: List[str]) -> str:
        if words in ([], ["--list"]):
            return self._list(verb)
        self._refuse_core(verb)
        if words == ["--clear"]:
            return self._clear(verb)
        numbers = [_parse_number(word) for word in words]
        if verb == "watch" and None in numbers and not words[0].startswith("--"):
            numbers = [self.locate(" ".join(words))["number"]]
        valid = [number for number in numbers if number and number <= _NUMBER_MAX]
        if len(valid) != len(numbers):
            raise Error(f"{verb} takes allocation numbers from 1, or --list or --clear, not '{' '.join(words)}'")
        return self._add(verb, valid)

    def _add(self, verb: str, numbers: List[int]) -> str:
        merged = sorted({*self.requests[verb], *numbers})
        if len(merged) > constants()["max_requests"]:
            raise Error(f"the limit is {constants()['max_requests']} numbers; use dbgheap {verb} --clear")
        latest = self._latest_number() if self._is_live() else 0
        self.requests[verb] = merged
        if self._is_live():
            self._send_requests()
        lines = [f"{_PROMISES[verb]} {{{number}}}" if number > latest else self._too_late(verb, number) for number in numbers]
        if self.debugger.pid() and not self._is_live():
            lines.append("this process has not loaded dbgheap; if it does not, start the debugger with dbgheap gdb or dbgheap lldb")
        return "\n".join(lines)

    def _too_late(self, verb: str, number: int) -> str:
        later = f"{_PROMISES[verb]} {{{number}}} in the next run; this one is past it"
        if verb != "watch":
            return later
        try:
            return self._watch_existing(number)
        except Error as error:
            return f"{error}\n{later}"

    def _watch_existing(self, number: int) -> str:
        block = self.locate(str(number))
        works = _engine.capture(["hardware-watchpoints"]).strip() != "dead"
        if block["freed"]:
            self.debugger.watch_bytes(block["address"], 8, works)
            what = "the first 8 bytes of the freed block"
        else:
            self.debugger.watch_bytes(block["address"] - constants()["gap"], constants()["gap"], works)
            end = block["address"] + block["size"]
            self.debugger.watch_bytes(end, min(end & -end, 8), works)
            what = "the bytes next to each end of the block"
        return (f"block {{{number}}} exists already, so the debugger's own watchpoints are on {what}."
                + ("" if works else "\nHardware watchpoints do not fire on this machine: GDB single-steps instead, and LLDB will not stop.")
                + f"\nBetter: run again. dbgheap watch {number} is set for that, and covers every byte and the time after free.")

    def _list(self, verb: str) -> str:
        numbers = set(self.requests[verb])
        if verb == "break" and self._is_live():
            numbers.add(self._read(self._variable("break_number"), "q"))
        lines = [f"{_PROMISES[verb]} {{{number}}}" for number in sorted(numbers) if number > 0]
        return "\n".join(lines) or f"no {verb} numbers are set"

    def _clear(self, verb: str) -> str:
        self.requests[verb] = []
        if self._is_live():
            self._send_requests()
            if verb == "break":
                self._write(self._variable("break_number"), "q", -1)
        return f"no {verb} numbers are set"

    def _flags(self, words: List[str]) -> str:
        bits = constants()["flags"]
        for word in words:
            if word[:1] not in ("+", "-") or word[1:] not in bits:
                raise Error(f"'{word}' is no change of a flag; give + or - and one of {', '.join(bits)}")
        flags = self._read(self._variable("flags"), "I")
        for word in words:
            flags = flags | bits[word[1:]] if word[0] == "+" else flags & ~bits[word[1:]]
        if words:
            self._refuse_core("changing a flag")
            self._write(self._variable("flags"), "I", flags)
        names = " ".join(("+" if flags & bit else "-") + name for name, bit in bits.items())
        return f"_crtDbgFlag = {flags:#x}: {names}" + (f", check every {flags >> 16}" if flags >> 16 else "")

    def _mark(self, words: List[str]) -> str:
        if words:
            raise Error("mark takes no argument")
        self.debugger.mark = self._latest_number()
        return f"marked allocation {{{self.debugger.mark}}}; --since mark shows what is newer"
