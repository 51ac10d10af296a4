"""Makes a stop inside the runtime look and step like a breakpoint in the user's own frame."""
import contextlib
import os
import re
from typing import Any, Iterator, List, Optional

import gdb

import dbgheap_gdb_hooks
from dbgheap import Error
from dbgheap.commands import Commands
from dbgheap.debugger import RUNTIME, FrameLocation, index_of_users_frame
from dbgheap.stops import EVENT_FUNCTION, RuntimeEvents, event_registers
from dbgheap_gdb_program import connection_type, output_of

_TAKEN_TO_RUN_FREELY = 2


def _is_under_ide() -> bool:
    with open("/proc/self/cmdline", "rb") as file:
        return bool(re.search(rb"\0--?(i|interp\w*)[=\0](mi|dap)", file.read().partition(b"\0--args\0")[0]))


def _frames() -> Iterator[Any]:
    frame = gdb.newest_frame()
    while frame:
        yield frame
        frame = frame.older()


def _location_of(frame: Any) -> FrameLocation:
    source = frame.find_sal().symtab
    return FrameLocation(gdb.solib_name(frame.pc()) or "", source.filename if source else "")


class ShowsFrames(gdb.Parameter):  # type: ignore[misc]
    """When on, backtraces have the frames of dbgheap's own runtime."""
    set_doc = "Set whether backtraces have dbgheap's own frames."
    show_doc = "Show whether backtraces have dbgheap's own frames."


class FrameFilter:
    name, priority, enabled = "dbgheap", 100, True

    def __init__(self, stops: "GdbStops") -> None:
        self.stops = stops
        self.setting = ShowsFrames("dbgheap-frames", gdb.COMMAND_STACK, gdb.PARAM_BOOLEAN)

    def filter(self, frames: Iterator[Any]) -> Iterator[Any]:
        """An IDE shows the top frame's source, so under an IDE the library frames above the user's are hidden too."""
        hidden = self.stops.users_level if self.stops.is_under_ide and self.stops.is_in_stopped_thread() else 0
        for decorated in frames:
            frame = decorated.inferior_frame()
            if self.setting.value or (frame.level() >= hidden and not _location_of(frame).is_runtime()):
                yield decorated


class InternalBreakpoint(gdb.Breakpoint):  # type: ignore[misc]
    def __init__(self, stops: "GdbStops", address: int, is_event: bool) -> None:
        super().__init__(f"*{address:#x}", internal=True)
        self.stops = stops
        self.is_event = is_event
        self.least_sp = 0
        self.silent = not stops.is_under_ide

    def stop(self) -> bool:
        frame = gdb.newest_frame()
        if not self.is_event:
            return int(frame.read_register("sp")) >= self.least_sp
        try:
            return self.stops.on_event(*(int(frame.read_register(name)) % 2 ** 64 for name in event_registers()))
        except Error as error:
            gdb.write(f"dbgheap: {error}\n", gdb.STDERR)
            return False


class GdbStops(RuntimeEvents):
    def __init__(self, commands: Commands) -> None:
        super().__init__(commands.runtime, commands.on_runtime_loaded, self._stop_at)
        self.is_under_ide = _is_under_ide()
        self.breakpoints: List[InternalBreakpoint] = []
        self.skipped = ""
        self.stopped_thread: Optional[Any] = None
        self.users_level = 0
        self.frame_filter = FrameFilter(self)
        gdb.events.new_objfile.connect(lambda event: self._on_new_objfile(event.new_objfile))
        gdb.events.clear_objfiles.connect(lambda event: self._drop_breakpoints(False))
        gdb.events.stop.connect(self._on_stop)
        gdb.events.cont.connect(self._on_continue)
        gdb.events.exited.connect(self._on_exit)
        gdb.events.inferior_call.connect(self._on_call)
        self.is_calling = False
        for command in ("next", "step", "until", "nexti", "stepi"):
            dbgheap_gdb_hooks.before(command, self._finish_to_users_frame)
        for objfile in gdb.objfiles():
            self._on_new_objfile(objfile)

    def is_in_stopped_thread(self) -> bool:
        return self.stopped_thread is not None and self.stopped_thread == gdb.selected_thread()

    def _stop_at(self, address: int) -> None:
        self.breakpoints.append(InternalBreakpoint(self, address, False))
        self.breakpoints[-1].thread = gdb.selected_thread().global_num

    def _drop_breakpoints(self, keeps_event: bool) -> None:
        for each in self.breakpoints:
            if each.is_valid() and not (keeps_event and each.is_event):
                each.delete()
        self.breakpoints = [each for each in self.breakpoints if each.is_valid()]

    def _on_new_objfile(self, objfile: Any) -> None:
        if not os.path.basename(objfile.filename).startswith(RUNTIME):
            return
        objfile.frame_filters[FrameFilter.name] = self.frame_filter
        address = self.debugger.symbol_address(EVENT_FUNCTION)
        if connection_type() == "core" or not address:
            return
        self._drop_breakpoints(False)
        self.breakpoints.append(InternalBreakpoint(self, address, True))
        source = gdb.find_pc_line(self.debugger.symbol_address("dh_debug_break") or 0).symtab
        directory = source.filename.rpartition("/runtime/")[0] if source else self.skipped
        if directory != self.skipped:
            output_of(f"skip -gfile '{directory}/runtime/*/*'")
            self.skipped = directory

    def _on_call(self, event: Any) -> None:
        self.is_calling = isinstance(event, gdb.InferiorCallPreEvent)
        if not self.is_calling and not any(thread.is_running() for thread in gdb.selected_inferior().threads()):
            self.debugger.pass_faults(False)

    def _on_continue(self, event: Any) -> None:
        if not self.is_calling:
            self.stopped_thread = None
        self.debugger.pass_faults(self.passes_when_resumed)

    def _on_exit(self, event: Any) -> None:
        self.handles_faults = self.debugger.is_watching = False
        self.debugger.pass_faults(False)
        self._drop_breakpoints(False)

    def _on_stop(self, event: Any) -> None:
        signal = getattr(event, "stop_signal", None)
        is_ours = any(isinstance(each, InternalBreakpoint) for each in getattr(event, "breakpoints", ()))
        self._drop_breakpoints(True)
        with contextlib.suppress(Error, gdb.error):
            self.debugger.pass_faults(False)
            self.on_stop()
            was_in_cache = not gdb.selected_frame().name()
            if self.leave_code_cache(gdb.write) and was_in_cache:
                gdb.execute("frame")
            if is_ours or (not signal and not hasattr(event, "breakpoints") and self.has_trapped()):
                self._show_users_frame()
            elif signal == "SIGSEGV":
                gdb.write(self.explain_fault(self.debugger.evaluate("$_siginfo._sifields._sigfault.si_addr")))

    def _show_users_frame(self) -> None:
        self.stopped_thread = gdb.selected_thread()
        self.users_level = index_of_users_frame(map(_location_of, _frames()))
        gdb.execute(f"frame {self.users_level}")

    def _finish_to_users_frame(self) -> None:
        """GDB always steps in the innermost frame, so this first finishes the frames above the user's."""
        if not self.is_in_stopped_thread() or not self.users_level or self.frame_filter.setting.value:
            return
        frames = [frame for frame, _ in zip(_frames(), range(self.users_level + 1))]
        callees = [frame for frame in frames[:-1] if frame.type() not in (gdb.INLINE_FRAME, gdb.TAILCALL_FRAME)]
        if self.is_under_ide and frames[0].name() == EVENT_FUNCTION and frames[-1].find_sal().symtab:
            self._run_to_next_line(frames[-1])
        elif callees:
            callees[-1].select()
            with gdb.with_parameter("print finish", False):
                output_of("with suppress-cli-notifications on -- finish")

    def _run_to_next_line(self, frame: Any) -> None:
        """An IDE expects one stop for each step. So the runtime cancels the single step, and breakpoints on the function's other lines stop it."""
        here = frame.find_sal()
        function = frame.block()
        while function.superblock and function.superblock != function.static_block:
            function = function.superblock
        addresses = {entry.pc for entry in here.symtab.linetable() if entry.line != here.line and function.start <= entry.pc < function.end}
        for address in addresses | ({frame.older().pc()} if frame.older() else set()):
            self._stop_at(address)
            self.breakpoints[-1].least_sp = int(frame.read_register("sp"))
        self.runtime.write(int(gdb.newest_frame().read_register(event_registers()[2])), "I", _TAKEN_TO_RUN_FREELY)
