"""What the API returns. Stacks are innermost first; what is unknown is None."""
from typing import Any, Dict, NamedTuple, Optional, Tuple, TypeVar

Record = TypeVar("Record")


class Frame(NamedTuple):
    function: Optional[str]
    file: Optional[str]
    line: Optional[int]
    module: Optional[str]
    offset: int


Stack = Tuple[Frame, ...]


class _BlockFields(NamedTuple):
    number: int
    address: int
    size: int
    type: str  # free, normal, crt, ignore or client
    subtype: int
    file: Optional[str]  # as given to a _dbg function
    line: Optional[int]
    allocated: Stack
    freed: Optional[Stack]


# Scripts unpack these tuples, so their length must not change. New fields are added as plain attributes.
class Block(_BlockFields):
    object: Optional[str] = None  # the name of its type


class _LeakFields(NamedTuple):
    kind: str  # lost, indirect or reachable; live from Heap.top
    blocks: int
    bytes: int
    numbers: Tuple[int, ...]  # the lowest 100 at most
    allocated: Stack


class Leak(_LeakFields):
    """The blocks of one kind from one allocation stack."""
    object: Optional[str] = None
    held_blocks = 0  # these three are for lost blocks
    held_bytes = 0
    cycle = False


class Total(NamedTuple):
    name: Optional[str]  # of a type or a line; None for the unknown
    blocks: int
    bytes: int


class Owner(NamedTuple):
    name: Optional[str]  # of a root, or of the fields that lead here
    number: Optional[int]  # of the first block; None for a root
    object: Optional[str]
    retained_blocks: int
    retained_bytes: int
    owns: Tuple[Any, ...]  # of Owner, biggest first


class Growth(NamedTuple):
    blocks: int
    bytes: int
    allocated: Stack


class Damage(NamedTuple):
    kind: str  # overflow, underflow, use-after-free or damaged-header
    block: Optional[Block]
    offset: Optional[int]  # of the first bad byte, from the block's start
    message: str


class _ReferrerFields(NamedTuple):
    kind: str  # global, stack, register, thread-local, mapping or block
    address: Optional[int]
    name: Optional[str]  # of the variable or register
    offset: int  # in the variable, mapping or block
    thread: Optional[int]
    function: Optional[str]  # whose stack frame it is in
    block: Optional[int]  # the number of the block that it is in
    points_to: int  # the number of the block that it points into


class Referrer(_ReferrerFields):
    """Where a pointer is stored."""
    field: Optional[str] = None  # the member's name


class Stats(NamedTuple):
    live_blocks: int
    live_bytes: int
    peak_bytes: int
    total_blocks: int
    total_bytes: int
    latest_number: int
    types: Dict[str, Dict[str, int]]  # "blocks" and "bytes" by block type


def _with(record: Record, data: Any, *names: str) -> Record:
    vars(record).update({name: data[name] for name in names if name in data})
    return record


def stack_from(frames: Any) -> Stack:
    return tuple(Frame(f["function"], f["file"], f["line"], f["module"], int(f["offset"], 16)) for f in frames)


def block_from(data: Any) -> Block:
    freed = None if data["freed"] is None else stack_from(data["freed"])
    return _with(Block(data["number"], int(data["address"], 16), data["size"], data["type"], data["subtype"],
                       data["file"], data["line"], stack_from(data["allocated"]), freed), data, "object")


def leak_from(data: Any) -> Leak:
    return _with(Leak(data["kind"], data["blocks"], data["bytes"], tuple(data["numbers"]), stack_from(data["allocated"])),
                 data, "object", "held_blocks", "held_bytes", "cycle")


def owner_from(data: Any) -> Owner:
    return Owner(data["name"], data["number"], data["object"], data["retained_blocks"], data["retained_bytes"], tuple(map(owner_from, data["owns"])))


def growth_from(data: Any) -> Growth:
    return Growth(data["blocks"], data["bytes"], stack_from(data["allocated"]))


def damage_from(data: Any) -> Damage:
    return Damage(data["kind"], data["block"] and block_from(data["block"]), data["offset"], data["message"])


def referrer_from(data: Any) -> Referrer:
    return _with(Referrer(data["kind"], data["address"] and int(data["address"], 16), data["name"], data["offset"],
                          data["thread"], data["function"], data["block"], data["points_to"]), data, "field")
