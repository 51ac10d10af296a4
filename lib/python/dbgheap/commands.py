"""`dbgheap` in any debugger. Commands that only read the heap go to the C engine; those that change the program are here."""
import json
import os
import re
import shlex
from typing import Any, Callable, Dict, List, Optional

from . import _engine, _heap
from ._engine import Error, constants
from .debugger import Debugger
from .filters import Filter, parse_filter
from .runtime import Runtime

Write = Callable[[int, str], None]

_NUMBER = re.compile(r"(\d+)|#(\d+)|\{(\d+)\}", re.ASCII)
DEBUG_DIRECTORIES = "DBGHEAP_DEBUG_DIRECTORIES"
_USERS_DIRECTORIES = os.environ.get(DEBUG_DIRECTORIES, "")
BREAK_VARIABLE, BREAK_SETTER = "_crtBreakAlloc", "_CrtSetBreakAlloc"
_NUMBER_MAX = 2 ** 48 - 1
EXPRESSION_COMMANDS = ("block", "why", "refs", "owners", "watch")
_CONFIRMATIONS = {"break": "will stop just before allocation", "fail": "will fail allocation",
                  "watch": "will stop at a write around, or after the free of, block", "free": "will stop at the free of block"}


def _parse_number(word: str) -> Optional[int]:
    match = _NUMBER.fullmatch(word)
    return int(match.group(match.lastindex or 0)) if match else None


def _split(line: str) -> List[str]:
    words = line.split()
    if words and (words[0] in EXPRESSION_COMMANDS or words[:2] == ["break", "--free"]):
        return words  # the quotes in an expression are the debugger's
    try:
        return shlex.split(line)
    except ValueError as error:
        raise Error(f"cannot read the arguments: {str(error).lower()}") from None


def describe_header(number: int, use: int, size: int, address: Optional[int]) -> str:
    types = constants()["types"]
    name = types[use & 0xFFFF] if use & 0xFFFF < len(types) else "damaged"
    return f"{{{number}}} {name} block of {size} bytes" + (f" at {address + constants()['header_size']:#x}" if address else "")


class Commands:
    """Keeps the state that lasts across runs: the numbers to break on, watch and fail."""

    def __init__(self, debugger: Debugger) -> None:
        self.debugger = debugger
        self.runtime = Runtime(debugger)
        self.filters: List[Filter] = []
        self.requests: Dict[str, List[int]] = {command: [] for command in _CONFIRMATIONS}
        self.assigned_number = -1
        _heap.current_debuggee = lambda: debugger

    def execute(self, line: str, write: Write, color: bool) -> None:
        words = _split(line)
        if len(words) == 2 and words[0] == "help":
            words = [words[1], "--help"]
        command = words[0] if words and "--help" not in words else ""
        os.environ[DEBUG_DIRECTORIES] = ":".join([*self.debugger.debug_directories(), _USERS_DIRECTORIES])
        if command in ("break", "watch", "fail"):
            write(_engine.OUTPUT, self._request(command, words[1:]) + "\n")
        elif command in ("flags", "mark"):
            write(_engine.OUTPUT, (self._flags if command == "flags" else self._mark)(words[1:]) + "\n")
        else:
            _engine.run(words or ["help"], self.debugger, write, color)

    def complete(self, line: str) -> List[str]:
        """The words that could replace the last, unfinished one of the line."""
        words = (line + "_").split()
        start = words[-1][:-1]
        commands = constants()["commands"]
        if len(words) == 1 or words[0] == "help":
            offers = [*commands, "help"]
        elif words[-2] in ("--type", "--since"):
            offers = constants()["types"] if words[-2] == "--type" else ["mark"]
        elif words[-2] == "--by":
            offers = ["stack", "line", "type"]
        elif words[0] == "flags":
            offers = [sign + name for sign in "+-" for name in constants()["flags"]]
        else:
            offers = [f"--{option}" for option in commands.get(words[0], [])]
        return [offer for offer in offers if offer.startswith(start)]

    def on_runtime_loaded(self) -> None:
        """Call when a new process image has the runtime mapped, before it allocates."""
        self.debugger.mark = None
        self.debugger.forget_watched_bytes()
        if any(self.requests.values()) or self.filters:
            self._send_requests()
        if self.assigned_number > 0:
            self.runtime.write(self.runtime.variable("break_number"), "q", self.assigned_number)

    def break_variable(self) -> int:
        """The value of _crtBreakAlloc, or with no process the one that it will start with."""
        return self.runtime.read(self.runtime.variable("break_number"), "q") if self.runtime.is_live() else self.assigned_number

    def keep_assigned_number(self, number: int) -> None:
        """Call when the user has assigned _crtBreakAlloc. The number takes the place of the last such one among the numbers to break on."""
        if number == self.assigned_number:
            return
        self.requests["break"] = [each for each in self.requests["break"] if each != self.assigned_number]
        self.assigned_number = number
        self._add("break", [number] if 0 < number <= _NUMBER_MAX else [])

    def locate(self, block: str) -> Any:
        return json.loads(_engine.capture(["locate", block], self.debugger))

    def _send_requests(self) -> None:
        capacity = constants()["max_requests"]
        is_old = self.runtime.is_first_layout()
        for command, numbers in self.requests.items():
            if command != "free" or not is_old:
                self.runtime.write(self.runtime.field(command), f"{capacity}Q", *numbers, *[0] * (capacity - len(numbers)))
        if not is_old:
            packed = [each.packed() for each in self.filters] + [Filter(0, 0, 0, 0, "", "").packed()]
            self.debugger.write(self.runtime.field("filters"), b"".join(packed[:constants()["max_filters"]]))
        self.runtime.write(self.runtime.field("any"), "Q", any(self.requests.values()) or bool(self.filters))
        self.debugger.is_watching |= bool(self.requests["watch"])
        if is_old and (self.filters or self.requests["free"]):
            raise Error("this program has an older libdbgheap, which can only break on numbers")

    def _refuse_core(self, command: str) -> None:
        if self.debugger.core():
            raise Error(f"{command} needs a live program, and this is a core; start the program with run")

    def _request(self, command: str, words: List[str]) -> str:
        if words in ([], ["--list"]):
            return self._list(command)
        self._refuse_core(command)
        if words == ["--clear"]:
            return self._clear(command)
        if command == "break" and words[0].partition("=")[0] == "--free":
            command, words = "free", [*filter(None, [words[0].partition("=")[2]]), *words[1:]]
            if not words:
                raise Error("--free needs a value: --free BLOCK")
        elif command == "break" and words[0].startswith("--"):
            return self._add_filter(parse_filter(words))
        numbers = [_parse_number(word) for word in words]
        if command in ("watch", "free") and None in numbers and not words[0].startswith("--"):
            numbers = [self.locate(" ".join(words))["number"]]
        valid = [number for number in numbers if number and number <= _NUMBER_MAX]
        if len(valid) != len(numbers):
            raise Error(f"{command} takes allocation numbers from 1, or --list or --clear, not '{' '.join(words)}'")
        return self._add(command, valid)

    def _add_filter(self, added: Filter) -> str:
        if len(self.filters) == constants()["max_filters"]:
            raise Error(f"the limit is {constants()['max_filters']} filters; use dbgheap break --clear")
        self.filters.append(added)
        if self.runtime.is_live():
            self._send_requests()
        return added.description

    def _add(self, command: str, numbers: List[int]) -> str:
        merged = sorted({*self.requests[command], *numbers})
        if len(merged) > constants()["max_requests"]:
            raise Error(f"the limit is {constants()['max_requests']} numbers; use dbgheap {command} --clear")
        latest = self.runtime.latest_number() if self.runtime.is_live() else 0
        self.requests[command] = merged
        if self.runtime.is_live():
            self._send_requests()
        lines = [f"{_CONFIRMATIONS[command]} {{{number}}}" if number > latest or command == "free" else self._too_late(command, number) for number in numbers]
        if self.debugger.pid() and not self.runtime.is_live():
            lines.append("this process has not loaded dbgheap; if it does not, start the debugger with dbgheap gdb or dbgheap lldb")
        return "\n".join(lines)

    def _too_late(self, command: str, number: int) -> str:
        later = f"{_CONFIRMATIONS[command]} {{{number}}} in the next run; this one is past it"
        if command != "watch":
            return later
        try:
            return self._watch_existing(number)
        except Error as error:
            return f"{error}\n{later}"

    def _watch_existing(self, number: int) -> str:
        block = self.locate(str(number))
        works = _engine.capture(["hardware-watchpoints"]) != "broken"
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

    def _list(self, command: str) -> str:
        numbers = set(self.requests[command])
        if command == "break":
            numbers.add(self.break_variable())
        lines = [f"{_CONFIRMATIONS[command]} {{{number}}}" for number in sorted(numbers) if number > 0]
        if command == "break":
            lines += [each.description for each in self.filters] + [f"{_CONFIRMATIONS['free']} {{{number}}}" for number in self.requests["free"]]
        return "\n".join(lines) or f"no {command} numbers are set"

    def _clear(self, command: str) -> str:
        self.requests[command] = []
        if command == "break":
            self.requests["free"], self.filters, self.assigned_number = [], [], -1
        elif command == "watch":
            self.debugger.forget_watched_bytes()
        if self.runtime.is_live():
            self._send_requests()
            if command == "break":
                self.runtime.write(self.runtime.variable("break_number"), "q", -1)
        return f"no {command} numbers are set"

    def _flags(self, words: List[str]) -> str:
        bits = constants()["flags"]
        for word in words:
            if word[:1] not in ("+", "-") or word[1:] not in bits:
                raise Error(f"'{word}' is no change of a flag; give + or - and one of {', '.join(bits)}")
        flags = self.runtime.read(self.runtime.variable("flags"), "I")
        for word in words:
            flags = flags | bits[word[1:]] if word[0] == "+" else flags & ~bits[word[1:]]
        if words:
            self._refuse_core("changing a flag")
            self.runtime.write(self.runtime.variable("flags"), "I", flags)
        names = " ".join(("+" if flags & bit else "-") + name for name, bit in bits.items())
        return f"_crtDbgFlag = {flags:#x}: {names}" + (f", check every {flags >> 16}" if flags >> 16 else "")

    def _mark(self, words: List[str]) -> str:
        if words:
            raise Error("mark takes no argument")
        self.debugger.mark = self.runtime.latest_number()
        if self.runtime.is_live() and not self.runtime.is_first_layout():
            self.runtime.write(self.runtime.field("number_floor"), "Q", self.debugger.mark + 1)
        self.debugger.marked_heap = _engine.capture(["top", "--json", "--compact"], self.debugger)
        return f"marked allocation {{{self.debugger.mark}}}; --since mark shows what is newer, and growth the net change"
