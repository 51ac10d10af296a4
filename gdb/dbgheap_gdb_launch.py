"""Adjusts how the program is started to GDB's settings at the time of `run`."""
import os
import shlex

import gdb

import dbgheap_gdb_hooks
from dbgheap.commands import DEBUG_DIRECTORIES
from dbgheap.debugger import Debugger
from dbgheap_gdb_program import output_of


def _preload_without_shell() -> None:
    """An exec-wrapper only works with startup-with-shell. Without a shell, LD_PRELOAD is safe to set, as only the program gets it."""
    wrapper = shlex.split(str(gdb.parameter("exec-wrapper") or ""))
    if gdb.parameter("startup-with-shell") or not wrapper or not wrapper[0].endswith("/bin/dbgheap"):
        return
    library = os.path.normpath(os.path.join(wrapper[0], "../../lib/libdbgheap.so.1"))
    others = output_of("show environment LD_PRELOAD").partition(" = ")[2].strip()
    gdb.execute("unset exec-wrapper")
    gdb.execute(f"set environment LD_PRELOAD={':'.join(filter(None, [library, others]))}")


def install(debugger: Debugger) -> None:
    usual = debugger.debug_directories()

    def prepare() -> None:
        _preload_without_shell()
        if debugger.debug_directories() != usual:
            gdb.execute(f"set environment {DEBUG_DIRECTORIES}={':'.join(debugger.debug_directories())}")

    for command in ("run", "start", "starti"):
        dbgheap_gdb_hooks.before(command, prepare)
