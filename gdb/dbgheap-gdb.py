"""Loads dbgheap's commands into GDB: `source` this file, or let GDB's auto-load find it beside the library."""
import importlib
import os
import sys


def _load_dbgheap(script: str) -> None:
    prefix = os.path.dirname(os.path.realpath(script))
    while prefix != "/" and not os.path.isfile(os.path.join(prefix, "share/dbgheap/dbgheap_gdb.py")):
        prefix = os.path.dirname(prefix)
    for directory in ("lib/python3/dist-packages", "share/dbgheap"):
        if os.path.join(prefix, directory) not in sys.path:
            sys.path.insert(0, os.path.join(prefix, directory))
    importlib.import_module("dbgheap_gdb")  # once, however often this script runs


_load_dbgheap(_load_dbgheap.__code__.co_filename)
