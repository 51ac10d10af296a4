"""What the API returns. Stacks are innermost first; what is unknown is None."""
from typing import Any, Dict, NamedTuple, Optional, Tuple


class Frame(NamedTuple):
    function: Optional[str]
    file: Optional[str]
    line: Optional[int]
    module: Optional[str]
    offset: int


Stack = Tuple[Frame, ...]


class Block(NamedTuple):
    number: int
    address: int
    size: int
    type: str  # free, normal, crt, ignore or client
    subtype: int
    file: Optional[str]  # as given to a _dbg function
    line: Optional[int]
    allocated: Stack
    freed: Optional[Stack]


class Leak(NamedTuple):
    """The blocks of one kind from one allocation stack."""
    kind: str  # lost, indirect or reachable; live from Heap.top
    blocks: int
    bytes: int
    numbers: Tuple[int, ...]  # the lowest 100 at most
    allocated: Stack


class Damage(NamedTuple):
    kind: str  # overflow, underflow, use-after-free or damaged-header
    block: Optional[Block]
    offset: Optional[int]  # of the first bad byte, from the block's start
    message: str


class Referrer(NamedTuple):
    """A place that holds a pointer."""
    kind: str  # global, stack, register, thread-local, mapping or block
    address: Optional[int]
    name: Optional[str]  # of the variable or register
    offset: int  # in the variable, mapping or block
    thread: Optional[int]
    function: Optional[str]  # whose stack frame it is in
    block: Optional[int]  # the number of the block that it is in
    points_to: int  # the number of the block that it points into


class Stats(NamedTuple):
    live_blocks: int
    live_bytes: int
    peak_bytes: int
    total_blocks: int
    total_bytes: int
    latest_number: int
    types: Dict[str, Dict[str, int]]  # "blocks" and "bytes" by block type


def stack_from(frames: Any) -> Stack:
    return tuple(Frame(f["function"], f["file"], f["line"], f["module"], int(f["offset"], 16)) for f in frames)


def block_from(data: Any) -> Block:
    freed = None if data["freed"] is None else stack_from(data["freed"])
    return Block(data["number"], int(data["address"], 16), data["size"], data["type"], data["subtype"],
                 data["file"], data["line"], stack_from(data["allocated"]), freed)


def leak_from(data: Any) -> Leak:
    return Leak(data["kind"], data["blocks"], data["bytes"], tuple(data["numbers"]), stack_from(data["allocated"]))


def damage_from(data: Any) -> Damage:
    return Damage(data["kind"], data["block"] and block_from(data["block"]), data["offset"], data["message"])


def referrer_from(data: Any) -> Referrer:
    return Referrer(data["kind"], data["address"] and int(data["address"], 16), data["name"], data["offset"],
                    data["thread"], data["function"], data["block"], data["points_to"])
