"""Lists the ten biggest blocks of a heap, and what keeps each alive.

In a shell:     PYTHONPATH=$(dbgheap --python-path) python3 biggest_blocks.py CORE_OR_PID
In a debugger:  source biggest_blocks.py (GDB), or script exec(open("biggest_blocks.py").read()) (LLDB)
"""
import sys

import dbgheap

IN_DEBUGGER = "gdb" in sys.modules or "lldb" in sys.modules


def open_heap() -> dbgheap.Heap:
    if IN_DEBUGGER:
        return dbgheap.current()
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    return dbgheap.attach(int(sys.argv[1])) if sys.argv[1].isdigit() else dbgheap.open_core(sys.argv[1])


def show_biggest(heap: dbgheap.Heap) -> None:
    for block in sorted(heap.blocks(type="normal"), key=lambda block: -block.size)[:10]:
        chain = heap.why(block)
        holder = f"held by {chain[0].kind} {chain[0].name or chain[0].function or ''}" if chain else "lost"
        origin = block.allocated[0].function if block.allocated else None
        print(f"{{{block.number}}} {block.size} bytes from {origin or '??'}, {holder}")


try:
    show_biggest(open_heap())
except dbgheap.Error as error:
    print(f"dbgheap: {error}", file=sys.stderr)
    if not IN_DEBUGGER:  # exiting would end the debugger
        sys.exit(1)
