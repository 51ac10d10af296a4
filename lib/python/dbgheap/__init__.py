"""Look at a dbgheap heap from Python: in GDB or LLDB, in a core, or in a running process.

    import dbgheap
    heap = dbgheap.open_core("core")      # or dbgheap.attach(pid), or in a debugger dbgheap.current()
    for leak in heap.leaks(lost_only=True):
        print(leak.bytes, leak.allocated[0].function)
"""
from ._engine import Error, NoSuchBlock
from ._heap import Heap, attach, current, growth, open_core
from ._records import Block, Damage, Frame, Growth, Leak, Owner, Referrer, Stats, Total

__all__ = ["Block", "Damage", "Error", "Frame", "Growth", "Heap", "Leak", "NoSuchBlock", "Owner", "Referrer", "Stats", "Total",
           "attach", "current", "growth", "open_core"]
