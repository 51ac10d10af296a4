"""Keeps the way in which the program is started in line with GDB's settings."""
import os
import shlex

import gdb

from dbgheap.commands import DEBUG_DIRECTORIES
from dbgheap.debugger import Debugger
from dbgheap_gdb_program import never_raises, output_of


class Launch:
    def __init__(self, debugger: Debugger) -> None:
        self.debugger = debugger
        self.directories = debugger.debug_directories()
        self.unused_wrapper = ""

    def _preload_without_shell(self) -> None:
        """An exec-wrapper only works with startup-with-shell. Without a shell, LD_PRELOAD is safe to set, as only the program gets it."""
        wrapper = self.unused_wrapper or str(gdb.parameter("exec-wrapper") or "")
        program = "".join(shlex.split(wrapper)[:1])
        has_shell = gdb.parameter("startup-with-shell")
        if not program.endswith("/bin/dbgheap") or (has_shell and not self.unused_wrapper):
            return
        library = os.path.normpath(os.path.join(program, "../../lib/libdbgheap.so.1"))
        others = [path for path in output_of("show environment LD_PRELOAD").partition(" = ")[2].strip().split(":") if path and path != library]
        preloads = others if has_shell else [library, *others]
        self.unused_wrapper = "" if has_shell else wrapper
        gdb.execute(f"set exec-wrapper {wrapper}" if has_shell else "unset exec-wrapper")
        gdb.execute(f"set environment LD_PRELOAD={':'.join(preloads)}" if preloads else "unset environment LD_PRELOAD")

    @never_raises
    def update(self) -> None:
        self._preload_without_shell()
        if self.debugger.debug_directories() != self.directories:
            self.directories = self.debugger.debug_directories()
            gdb.execute(f"set environment {DEBUG_DIRECTORIES}={':'.join(self.directories)}")

    def follow_settings(self, update: str) -> None:
        """GDB has no event for a changed setting, so hooks run the Python statement `update`. A user's own hook takes precedence."""
        defined = output_of("show user")
        for setting in ("startup-with-shell", "exec-wrapper", "environment", "debug-file-directory"):
            if f"hookpost-{setting}" not in defined:
                output_of(f"define set hookpost-{setting}\npython {update}\nend")
