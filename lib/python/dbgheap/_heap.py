"""The Python API: each method runs one command and gives its answer as records."""
import json
import os
from typing import Any, Callable, Dict, Iterator, List, Optional, Sequence, Union

from . import _engine, _records
from ._records import Block, Damage, Growth, Leak, Owner, Referrer, Stack, Stats, Total

Path = Union[str, "os.PathLike[str]"]
BlockName = Union[int, str, Block]

# Set by a debugger's script.
current_debuggee: Optional[Callable[[], _engine.Debuggee]] = None


def _options(**values: Any) -> List[str]:
    return [f"--{name}={value}" for name, value in values.items() if value is not None]


def _name_of(block: BlockName) -> str:
    return str(block.number if isinstance(block, Block) else block)


class Heap:
    """A heap to inspect. Each call reads it anew, and raises Error if it cannot.

    Where a method takes a block, give a Block, an allocation number, or a string as the commands take it:
    "0x7f..." or, in a debugger, a pointer expression.
    """

    def __init__(self, location: Sequence[str], debuggee: Optional[Callable[[], _engine.Debuggee]] = None) -> None:
        self._location = list(location)
        self._debuggee = debuggee

    def _run(self, *words: str) -> str:
        return _engine.capture([*words, *self._location], self._debuggee() if self._debuggee else None)

    def _json(self, *words: str) -> Any:
        return json.loads(self._run(*words, "--json"))

    def blocks(self, type: Optional[str] = None, since: Optional[int] = None, site: Optional[str] = None,
               min_size: int = 0, max_size: Optional[int] = None, object: Optional[str] = None) -> Iterator[Block]:
        """The blocks on the list, newest first."""
        sizes = f"{min_size}..{'' if max_size is None else max_size}"
        filters = _options(type=type, since=since, site=site, size=sizes, object=object)
        return self._decode_blocks(self._run("blocks", "--json", "--compact", *filters))

    @staticmethod
    def _decode_blocks(text: str) -> Iterator[Block]:
        types = _engine.constants()["types"]
        stacks: Dict[int, Stack] = {}
        for row in map(json.loads, text.split("\n")[:-1]):
            if len(row) == 2:
                stacks[row[0]] = _records.stack_from(row[1])
                continue
            number, address, size, kind, subtype, allocated, freed, file, line, name = row
            block = Block(number, address, size, types[kind], subtype, file, line if file else None,
                          stacks[allocated], stacks.get(freed))
            if name:
                block.object = name
            yield block

    def block(self, block: BlockName) -> Block:
        """One block, live or recently freed."""
        return _records.block_from(self._json("block", _name_of(block))["block"])

    def block_at(self, address: int) -> Block:
        """The block that holds an address."""
        return self.block(hex(address))

    def leaks(self, lost_only: bool = False, since: Optional[int] = None, suppressions: Sequence[Path] = ()) -> List[Leak]:
        """Unfreed blocks by allocation stack: lost, then indirect, then reachable, and biggest first."""
        words = ["--lost"] * lost_only + _options(since=since) + [f"--suppressions={path}" for path in suppressions]
        return [_records.leak_from(leak) for leak in self._json("leaks", *words)["leaks"]]

    def top(self, since: Optional[int] = None) -> List[Leak]:
        """All live blocks by allocation stack, biggest first."""
        return [_records.leak_from(group) for group in self._json("top", *_options(since=since))["top"]]

    def totals(self, by: str, since: Optional[int] = None) -> List[Total]:
        """All live blocks by "type" or by "line", biggest first."""
        if by not in ("type", "line"):
            raise _engine.Error(f"totals are by 'type' or by 'line', not by {by!r}")
        return [Total(row["name"], row["blocks"], row["bytes"]) for row in self._json("top", *_options(by=by, since=since))["top"]]

    def owners(self, block: Optional[BlockName] = None, depth: Optional[int] = None) -> List[Owner]:
        """Who keeps the memory alive, from the roots or from one block or variable."""
        start = [] if block is None else [_name_of(block)]
        return [_records.owner_from(owner) for owner in self._json("owners", *start, *_options(depth=depth))["owners"]]

    def growth(self, interval: Optional[float] = None) -> List[Growth]:
        """The net change by stack: in a debugger since `dbgheap mark`, or of a process over `interval` seconds."""
        return [_records.growth_from(change) for change in self._json("growth", *_options(interval=interval))["growth"]]

    def path(self, block: BlockName) -> Optional[str]:
        """The chain that `why` gives, as one expression."""
        path: Optional[str] = self._json("why", _name_of(block), "--limit=1")["path"]
        return path

    def check(self) -> List[Damage]:
        """All damage to guards, headers, links and freed blocks."""
        return [_records.damage_from(error) for error in self._json("check")["errors"]]

    def referrers(self, block: BlockName) -> List[Referrer]:
        """Every pointer to or into a block."""
        return [_records.referrer_from(row) for row in self._json("refs", _name_of(block))["refs"]]

    def why(self, block: BlockName) -> List[Referrer]:
        """The shortest chain of pointers from a root to a block; empty if there is none."""
        return [_records.referrer_from(row) for row in self._json("why", _name_of(block))["chain"]]

    def stats(self) -> Stats:
        """The heap's counters."""
        stats = self._json("stats")["stats"]
        return Stats(*(stats[field] for field in Stats._fields))


def _checked(heap: Heap) -> Heap:
    heap.stats()
    return heap


def open_core(core: Path, exe: Optional[Path] = None, sysroot: Optional[Path] = None) -> Heap:
    """The heap in a core file. `exe` and `sysroot` say where its program and libraries are now."""
    return _checked(Heap(_options(core=core, exe=exe, sysroot=sysroot)))


def attach(pid: int) -> Heap:
    """The heap of a running process, which is paused only while a call reads it."""
    return _checked(Heap(_options(pid=pid)))


def current() -> Heap:
    """The heap of the program or core in this debugger."""
    if not current_debuggee:
        raise _engine.Error("there is no debugger here; use dbgheap.open_core or dbgheap.attach")
    return Heap([], current_debuggee)


def growth(old: Path, new: Path) -> List[Growth]:
    """The net change by stack between two cores, or saved outputs of `dbgheap top --json`."""
    answer = json.loads(_engine.capture(["growth", os.path.abspath(old), os.path.abspath(new), "--json"]))
    return [_records.growth_from(change) for change in answer["growth"]]
