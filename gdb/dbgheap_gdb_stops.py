"""Makes a stop inside the runtime look and step like a breakpoint in the user's own frame.

GDB always steps in the innermost frame, which is the runtime's event function. So, after a stop, that function makes a call that does
not return. GDB steps over the call: it puts a breakpoint on the return address, and lets the program run. When the program is back in
the user's frame, we send it to that address, which holds a return instruction. GDB sees a function return to the user's line, and
finishes the user's `next` or `step` from there. No command is hooked or replaced, so this works from an IDE too.
"""
import contextlib
import os
import re
from typing import Any, Callable, Iterator, List, Optional, Union

import gdb

from dbgheap import Error
from dbgheap.commands import Commands
from dbgheap.debugger import RUNTIME, FrameLocation, index_of_users_frame
from dbgheap.stops import EVENT_FUNCTION, RESUMED, RuntimeEvents, event_registers
from dbgheap_gdb_program import connection_type, never_raises, output_of, write_registers

_ANSWER_WITH_CALL = 2  # as in DH_EVENT_FUNCTION
_BRANCH = re.compile(r"(\w+ )?(j|call|ret)")


def _is_under_ide() -> bool:
    with open("/proc/self/cmdline", "rb") as file:
        return bool(re.search(rb"\0--?(i|interp\w*)[=\0](mi|dap)", file.read().partition(b"\0--args\0")[0]))


def _frames() -> Iterator[Any]:
    frame = gdb.newest_frame()
    while frame:
        yield frame
        frame = frame.older()


def _show_frame(level: int) -> None:
    gdb.execute(f"frame level {level}")  # a plain `frame` would run the user's hook-frame


def _is_before_main() -> bool:
    is_in_program = any(frame.name() and not gdb.solib_name(frame.pc()) for frame in _frames())
    return bool(not is_in_program and gdb.selected_thread().num == 1 and gdb.lookup_global_symbol("main"))


def _register(frame: Any, name: str) -> int:
    return int(frame.read_register(name)) % 2 ** 64


def _instruction_at(address: int) -> Any:
    return gdb.selected_inferior().architecture().disassemble(address)[0]


@never_raises
def _is_runtime(frame: Any) -> bool:
    return os.path.basename(gdb.solib_name(frame.pc()) or "").startswith(RUNTIME)


def _has_users_breakpoint(address: int) -> bool:
    return any(location.address == address and location.enabled
               for each in gdb.breakpoints() if each.enabled and each.visible for location in getattr(each, "locations", ()))


def _line_in(frame: Any, pc: int) -> int:
    """The frame's line at `pc`. For code that is inlined there, that is the line of the call."""
    line, block = gdb.find_pc_line(pc).line, gdb.block_for_pc(pc)
    while block and str(block.function) != str(frame.function()):
        if block.function:
            line = block.function.line
        block = block.superblock
    return int(line)


def _within_line(frame: Any) -> int:
    """Where a step reenters a calling frame. GDB ends a step at the start of any entry in the line table, even one more for the same line."""
    pc, line = int(frame.pc()), frame.find_sal().line
    while line and (gdb.find_pc_line(pc).pc, _line_in(frame, pc)) == (pc, line):
        instruction = _instruction_at(pc)
        if _BRANCH.match(instruction["asm"]):
            break
        pc += instruction["length"]
    return pc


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
            if self.setting.value or (frame.level() >= hidden and not _is_runtime(frame)):
                yield decorated


class InternalBreakpoint(gdb.Breakpoint):  # type: ignore[misc]
    def __init__(self, place: Union[int, str], should_stop: Callable[[], bool], is_silent: bool) -> None:
        super().__init__(f"*{place:#x}" if isinstance(place, int) else f"-qualified {place}", internal=True)
        self.should_stop = never_raises(should_stop)
        self.silent = is_silent
        self.has_stopped = False

    def stop(self) -> bool:
        self.has_stopped = bool(self.should_stop())
        return self.has_stopped


class GdbStops(RuntimeEvents):
    def __init__(self, commands: Commands, on_symbols: Callable[[], None]) -> None:
        """`on_symbols` is called when GDB has loaded the runtime's symbols."""
        super().__init__(commands.runtime, commands.on_runtime_loaded, self._stop_at_fault)
        self.on_symbols = on_symbols
        self.is_under_ide = _is_under_ide()
        self.event_breakpoints: List[InternalBreakpoint] = []
        self.until_next_stop: List[InternalBreakpoint] = []
        self.skipped = ""
        self.stopped_thread: Optional[Any] = None
        self.users_level = 0
        self.is_calling = False
        self.frame_filter = FrameFilter(self)
        gdb.events.new_objfile.connect(lambda event: self._on_new_objfile(event.new_objfile))
        gdb.events.clear_objfiles.connect(lambda event: self._delete(self.event_breakpoints, self.until_next_stop))
        gdb.events.stop.connect(self._on_stop)
        gdb.events.cont.connect(self._on_continue)
        gdb.events.exited.connect(self._on_exit)
        gdb.events.inferior_call.connect(self._on_call)
        for objfile in gdb.objfiles():
            self._on_new_objfile(objfile)

    def is_in_stopped_thread(self) -> bool:
        return self.stopped_thread is not None and self.stopped_thread == gdb.selected_thread()

    def _find_users_level(self) -> int:
        def location_of(frame: Any) -> FrameLocation:
            source, pc = frame.find_sal().symtab, frame.pc()
            is_known = frame.name() or any(each.start <= pc < each.end and each.path.startswith("/") for each in self.debugger.mappings())
            module = gdb.solib_name(pc) or (gdb.current_progspace().filename if is_known else "")
            return FrameLocation(module or "", source.filename if source else "", frame.name() or "")

        return index_of_users_frame(map(location_of, _frames()))

    def _break_in_thread(self, place: Union[int, str], should_stop: Callable[[], bool]) -> None:
        self.until_next_stop.append(InternalBreakpoint(place, should_stop, not self.is_under_ide))
        self.until_next_stop[-1].thread = gdb.selected_thread().global_num

    @staticmethod
    def _delete(*lists: List[InternalBreakpoint]) -> None:
        for breakpoints in lists:
            for each in filter(InternalBreakpoint.is_valid, breakpoints):
                each.delete()
            breakpoints.clear()

    def _callees(self) -> List[Any]:
        """The frames above the user's, without the inlined ones."""
        return [frame for frame, _ in zip(_frames(), range(self._find_users_level())) if frame.type() != gdb.INLINE_FRAME]

    def _stop_at_fault(self, address: int) -> bool:
        """For a fault in a library, the stop is in the event function, since only a step from there gets back to the user's frame."""
        is_in_library = any(frame.type() == gdb.SIGTRAMP_FRAME for frame in self._callees()[:-1])
        if not is_in_library:
            self._break_in_thread(address, lambda: True)
        return not is_in_library

    def _on_event_function(self) -> bool:
        reason, address, answer = (_register(gdb.newest_frame(), name) for name in event_registers())
        if reason & 0xFFFFFFFF == RESUMED:
            if re.search(rf"step resume .*0x0*{address:x}\b", output_of("maintenance info breakpoints")):
                self._step_from_users_frame(address)
            return False
        stops = self.on_event(reason, address, answer)
        if stops and gdb.newest_frame().find_sal().symtab:  # older runtimes have no such call, and no line here
            self.runtime.write(answer, "I", _ANSWER_WITH_CALL)
        return stops

    def _step_from_users_frame(self, awaited: int) -> None:
        """GDB is waiting at `awaited`, with the present stack pointer."""
        awaited_sp = _register(gdb.newest_frame(), "sp")
        frame = (gdb.newest_frame() if self.frame_filter.setting.value else self._callees()[-1]).older()
        if not frame.name() and _is_before_main():  # GDB cannot step in a library's constructor that has no symbol
            self._break_in_thread("main", lambda: True)
            return
        users_pc, users_sp = _within_line(frame), _register(frame, "sp")
        is_diverted = is_done = False

        def divert() -> bool:
            nonlocal is_diverted
            if is_diverted or _register(gdb.newest_frame(), "sp") < users_sp:
                return False
            if _has_users_breakpoint(users_pc):
                return True
            is_diverted = True
            # GDB would skip a breakpoint at the new pc, so this goes to the next instruction, which jumps back.
            write_registers({"sp": awaited_sp, "pc": awaited + _instruction_at(awaited)["length"]})
            return False

        def return_to_user() -> bool:
            nonlocal is_done
            if is_diverted and not is_done:
                is_done = True
                self.runtime.write(users_sp - 8, "Q", users_pc)
                write_registers({"sp": users_sp - 8})
            return False

        self._break_in_thread(users_pc, divert)
        self._break_in_thread(awaited, return_to_user)

    @never_raises
    def _on_new_objfile(self, objfile: Any) -> None:
        if not os.path.basename(objfile.filename).startswith(RUNTIME):
            return
        objfile.frame_filters[FrameFilter.name] = self.frame_filter
        self.on_symbols()
        address = self.debugger.symbol_address(EVENT_FUNCTION)
        if connection_type() == "core" or not address:
            return
        self._delete(self.event_breakpoints, self.until_next_stop)
        self.event_breakpoints.append(InternalBreakpoint(address, self._on_event_function, not self.is_under_ide))
        source = gdb.find_pc_line(self.debugger.symbol_address("dh_debug_break") or 0).symtab
        directory = source.filename.rpartition("/runtime/")[0] if source else self.skipped
        if directory != self.skipped:
            output_of(f"skip -gfile '{directory}/runtime/*/*'")
            self.skipped = directory

    @never_raises
    def _on_call(self, event: Any) -> None:
        self.is_calling = isinstance(event, gdb.InferiorCallPreEvent)
        if not self.is_calling and not any(thread.is_running() for thread in gdb.selected_inferior().threads()):
            self.debugger.pass_faults(False)

    @never_raises
    def _on_continue(self, event: Any) -> None:
        if not self.is_calling:
            self.stopped_thread = None
        self.debugger.pass_faults(self.passes_when_resumed)

    @never_raises
    def _on_exit(self, event: Any) -> None:
        self.handles_faults = self.debugger.is_watching = False
        self.debugger.pass_faults(False)
        self._delete(self.event_breakpoints, self.until_next_stop)

    @never_raises
    def _on_stop(self, event: Any) -> None:
        signal = getattr(event, "stop_signal", None)
        hit = getattr(event, "breakpoints", ())
        is_ours = any(isinstance(each, InternalBreakpoint) and each.has_stopped for each in hit)
        self._delete(self.until_next_stop)
        with contextlib.suppress(Error, gdb.error):
            self.debugger.pass_faults(False)
            self.on_stop()
            was_in_cache = not gdb.selected_frame().name()
            if self.leave_code_cache(gdb.write) and was_in_cache:
                _show_frame(0)
            if is_ours or (not signal and not hit and self.has_trapped()):
                self._show_users_frame()
            elif signal == "SIGSEGV":
                gdb.write(self.explain_fault(self.debugger.evaluate("$_siginfo._sifields._sigfault.si_addr")[0]))

    def _show_users_frame(self) -> None:
        self.stopped_thread = gdb.selected_thread()
        self.users_level = self._find_users_level()
        _show_frame(self.users_level)
