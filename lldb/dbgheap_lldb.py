"""LLDB's side of the dbgheap commands: `command script import` this file."""
import contextlib
import os
import re
import sys
from typing import Any, Dict, Iterator, List, Optional, Tuple

import lldb

sys.path.insert(0, os.path.normpath(os.path.join(os.path.realpath(__file__), "../../../lib/python3/dist-packages")))

from dbgheap import Error, _engine  # noqa: E402
from dbgheap.commands import BREAK_SETTER, BREAK_VARIABLE, EXPRESSION_COMMANDS, Commands, describe_header  # noqa: E402
from dbgheap.debugger import FAULT_SIGNALS, MANAGING_TYPE, RUNTIME, Debugger, FrameLocation, Mapping, Thread  # noqa: E402
from dbgheap.debugger import describe_failure, index_of_users_frame, register_names  # noqa: E402
from dbgheap.stops import EVENT_FUNCTION, RuntimeEvents, event_registers  # noqa: E402

_SILENT = (False, False, False)
_BREAK_EXPRESSION = re.compile(rf"\S+\s+(?:-.*-\s+|--\s+)?(?:\(\w+\)\s*)?"
                               rf"(?:{BREAK_VARIABLE}(?:\s*=(?P<assigned>[^=;,]+))?|{BREAK_SETTER}\s*\((?P<argument>[^();,]+)\))\s*;?\s*")
_NEED_FRAMES = ("thread backtrace", "thread list", "thread step-out", "thread step-inst", "thread step-inst-over", "thread until",
                "frame info", "frame select", "frame variable")


def _check(error: Any) -> None:
    if error.Fail():
        lines = [line for line in (error.GetCString() or "").splitlines() if line.strip()]
        raise Error(lines[0] if lines else "the debugger gave no reason")


def _path_of(spec: Any) -> Optional[str]:
    return str(spec.fullpath) if spec and spec.fullpath else None


def _first_pointer(value: Any) -> Any:
    value = value.GetNonSyntheticValue()
    if value.GetType().GetCanonicalType().IsPointerType():
        return value
    return next((pointer for pointer in map(_first_pointer, value) if pointer is not None), None)


def _object_in(value: Any) -> Tuple[int, int]:
    """The address that a value stands for as a BLOCK argument, and the size of the object there."""
    is_reference = value.GetType().IsReferenceType()
    value = value.Dereference() if is_reference else value
    kind = value.GetType().GetCanonicalType().GetUnqualifiedType()
    pointer = _first_pointer(value) if kind.IsPointerType() or MANAGING_TYPE.match(kind.GetName() or "") else None
    if pointer is not None:
        return pointer.GetValueAsUnsigned(), pointer.GetType().GetCanonicalType().GetPointeeType().GetByteSize()
    is_object = is_reference or kind.GetTypeClass() & (lldb.eTypeClassArray | lldb.eTypeClassStruct | lldb.eTypeClassClass | lldb.eTypeClassUnion)
    return (value.GetLoadAddress(), value.GetByteSize()) if is_object else (value.GetValueAsUnsigned(), 0)


class Lldb(Debugger):
    def __init__(self, debugger: Any) -> None:
        self.debugger = debugger
        self.users_handling: Dict[int, Tuple[bool, bool, bool]] = {}
        self.watchpoints: List[int] = []

    @property
    def target(self) -> Any:
        return self.debugger.GetSelectedTarget()

    @property
    def process(self) -> Any:
        return self.target.GetProcess()

    def read(self, address: int, length: int) -> bytes:
        error = lldb.SBError()
        data = self.process.ReadMemory(address, length, error)
        _check(error)
        return bytes(data)

    def write(self, address: int, data: bytes) -> None:
        error = lldb.SBError()
        self.process.WriteMemory(address, data, error)
        _check(error)

    def is_interrupted(self) -> bool:
        asked = getattr(self.debugger, "InterruptRequested", bool)()
        return bool(asked or self.debugger.GetCommandInterpreter().WasInterrupted())

    def pid(self) -> Optional[int]:
        return int(self.process.GetProcessID()) if self.process and self.process.is_alive else None

    def may_be_local(self) -> bool:
        if self.process.is_running:
            raise Error("the program is running; stop it first, with process interrupt")
        return True

    def core(self) -> Optional[str]:
        if not self.process or "core" not in (self.process.GetPluginName() or ""):
            return None
        if not hasattr(self.process, "GetCoreFile"):
            raise Error("this LLDB cannot tell which core it has loaded; use LLDB 19, or dbgheap --core in a shell")
        return _path_of(self.process.GetCoreFile())

    def program(self) -> Optional[str]:
        return _path_of(self.target.GetExecutable())

    def sysroot(self) -> Optional[str]:
        return None

    def symbol_address(self, name: str) -> Optional[int]:
        for context in self.target.FindSymbols(name):
            address = context.GetSymbol().GetStartAddress().GetLoadAddress(self.target)
            if address != lldb.LLDB_INVALID_ADDRESS:
                return int(address)
        return None

    def evaluate(self, expression: str) -> Tuple[int, int]:
        frame = self.process.GetSelectedThread().GetSelectedFrame()
        value = frame.GetValueForVariablePath(expression)
        if not value or value.GetError().Fail():
            options = lldb.SBExpressionOptions()
            options.SetAllowJIT(False)  # never run code in the program
            value = frame.EvaluateExpression(expression, options)
            _check(value.GetError())
        return _object_in(value)

    def _regions(self) -> Iterator[Any]:
        regions = self.process.GetMemoryRegions()
        for index in range(regions.GetSize()):
            region = lldb.SBMemoryRegionInfo()
            regions.GetMemoryRegionAtIndex(index, region)
            yield region

    def mappings(self) -> List[Mapping]:
        starts: Dict[str, int] = {}
        mappings = []
        for region in self._regions():
            path, start = region.GetName() or "", region.GetRegionBase()
            permissions = "-r"[region.IsReadable()] + "-w"[region.IsWritable()] + "-p"
            mappings.append(Mapping(start, region.GetRegionEnd(), permissions, start - starts.setdefault(path, start), path))
        return mappings

    def threads(self) -> List[Thread]:
        return [Thread(thread.GetThreadID(),
                       {name: thread.GetFrameAtIndex(0).FindRegister(name).GetValueAsUnsigned() for name in register_names()})
                for thread in self.process]

    def set_registers(self, thread_id: int, values: Dict[str, int], flags: int, flags_mask: int) -> None:
        thread = self.process.GetThreadByID(thread_id)
        flags |= thread.GetFrameAtIndex(0).FindRegister("flags").GetValueAsUnsigned() & ~flags_mask
        selected = self.process.GetSelectedThread()
        self.process.SetSelectedThread(thread)
        thread.SetSelectedFrame(0)
        # Unlike the API, the command makes LLDB unwind the thread again.
        _quietly(self.target.GetDebugger(), *(f"register write {name} {value:#x}" for name, value in {"flags": flags, **values}.items()))
        self.process.SetSelectedThread(selected)

    def watch_bytes(self, address: int, length: int, hardware_works: bool) -> None:
        error = lldb.SBError()
        self.watchpoints.append(self.target.WatchAddress(address, length, False, True, error).GetID())
        _check(error)

    def forget_watched_bytes(self) -> None:
        while self.watchpoints:
            self.target.DeleteWatchpoint(self.watchpoints.pop())

    def debug_directories(self) -> List[str]:
        lines = lldb.SBDebugger.GetInternalVariableValue("target.debug-file-search-paths", self.debugger.GetInstanceName())
        return [line.partition(": ")[2] for line in lines if ": " in line]

    def pass_faults(self, passed: bool) -> None:
        signals = self.process.GetUnixSignals()
        for number in map(signals.GetSignalNumberFromName, FAULT_SIGNALS):
            handling = (signals.GetShouldStop(number), signals.GetShouldNotify(number), signals.GetShouldSuppress(number))
            if handling != _SILENT or number not in self.users_handling:
                self.users_handling[number] = handling
            stops, notifies, suppresses = _SILENT if passed else self.users_handling[number]
            signals.SetShouldStop(number, stops)
            signals.SetShouldNotify(number, notifies)
            signals.SetShouldSuppress(number, suppresses)

    def stops_at_faults(self) -> bool:
        return any(stops for stops, _, _ in self.users_handling.values())


commands: Commands
stops: RuntimeEvents
_event_thread: Any = None
_stop_addresses: List[int] = []
_our_stop: Optional[Tuple[int, int]] = None


class Command:
    """Each command is an LLDB subcommand with a class of its own, since LLDB only completes those."""
    command = ""

    def __init__(self, debugger: Any, session: Any) -> None:
        pass

    def get_short_help(self) -> str:
        return self.get_long_help().splitlines()[2].strip() if self.command != "help" else "list the commands"

    def get_long_help(self) -> str:
        return _engine.capture([self.command, "--help"])

    def __call__(self, debugger: Any, line: str, context: Any, result: Any) -> None:
        output: List[str] = []

        def write(stream: int, text: str) -> None:
            if stream != _engine.OUTPUT:
                os.write(2, text.encode())
                return
            # LLDB prints a result only at the end, and Ctrl-C cannot stop that, so a long one goes out as it comes.
            if output and os.isatty(1):
                debugger.GetOutputFile().Write(output.pop().encode())
                debugger.GetOutputFile().Flush()
            output.append(text)

        color = debugger.GetUseColor() and os.isatty(1) and not os.environ.get("NO_COLOR")
        try:
            commands.execute(f"{self.command} {line}", write, color)
        except (Exception, KeyboardInterrupt) as error:
            result.SetError(describe_failure(error))
        with contextlib.suppress(Error):
            if stops.passes_when_resumed and commands.runtime.is_live():
                commands.debugger.pass_faults(True)
        if output:
            result.Print("".join(output))


def _stop_at(address: int) -> bool:
    stop = _event_thread.GetProcess().GetTarget().BreakpointCreateByAddress(address)
    stop.SetThreadID(_event_thread.GetThreadID())
    stop.SetOneShot(True)
    _stop_addresses.append(address)
    return True


def on_event(frame: Any, location: Any, session: Any) -> bool:
    """Stops through a breakpoint, since LLDB's batch mode would take the runtime's SIGTRAP for a crash."""
    global _event_thread
    _event_thread = frame.GetThread()
    try:
        return stops.on_event(*(frame.FindRegister(name).GetValueAsUnsigned() for name in event_registers()))
    except Exception as error:
        os.write(2, f"{describe_failure(error)}\n".encode())
        return False


def _users_level(thread: Any) -> int:
    return index_of_users_frame(FrameLocation(_path_of(frame.GetModule().GetFileSpec()) or "", _path_of(frame.GetLineEntry().GetFileSpec()) or "",
                                              frame.GetFunctionName() or "") for frame in thread)


class StopHook:
    def __init__(self, target: Any, arguments: Any, session: Any) -> None:
        pass

    def handle_stop(self, context: Any, stream: Any) -> bool:
        global _our_stop
        thread = context.GetThread()
        innermost = thread.GetFrameAtIndex(0)
        is_signal = thread.GetStopReason() == lldb.eStopReasonSignal
        with contextlib.suppress(Exception):  # the stop then looks as LLDB has it
            stops.on_stop()
            stops.leave_code_cache(stream.Print)
            if stops.passes_when_resumed:
                commands.debugger.pass_faults(True)
            if innermost.GetSymbol().GetName() == EVENT_FUNCTION or innermost.GetPC() in _stop_addresses or (is_signal and stops.has_trapped()):
                thread.SetSelectedFrame(_users_level(thread))
                _our_stop = (thread.GetThreadID(), innermost.GetPC())
                _stop_addresses.clear()
            elif is_signal and "fault address" in thread.GetStopDescription(200):
                stream.Print(stops.explain_fault(int(thread.GetStopDescription(200).split("0x")[-1].rstrip(")"), 16)))
        return True


def _return_to_line(debugger: Any, thread: Any, level: int) -> bool:
    """Steps out to the frame at `level`. False if that ends the step: the call ended its line, or something else stopped the program."""
    def place(frame: Any) -> Tuple[int, int]:
        return frame.GetCFA(), frame.GetLineEntry().GetLine()

    caller = place(thread.GetFrameAtIndex(level))
    was_asynchronous = debugger.GetAsync()
    debugger.SetAsync(False)
    thread.StepOutOfFrame(thread.GetFrameAtIndex(level - 1))
    debugger.SetAsync(was_asynchronous)
    return bool(thread.GetStopReason() == lldb.eStopReasonPlanComplete and place(thread.GetFrameAtIndex(0)) == caller)


def _before_command(*words: str) -> bool:
    """After Ctrl-C, LLDB runs no stop hook. Returns False, so that LLDB goes on with the command."""
    with contextlib.suppress(Exception):  # the stop then looks as LLDB has it
        stops.leave_code_cache(lambda text: print(text, end="", flush=True))
    return False


def _prepare_step(debugger: Any, thread: Any) -> bool:
    """LLDB always steps in the innermost frame, so after a stop in the runtime this steps out to the user's. False if that ends the step."""
    _before_command()
    level = _users_level(thread) if thread and _our_stop == (thread.GetThreadID(), thread.GetFrameAtIndex(0).GetPC()) else 0
    return not level or _return_to_line(debugger, thread, level)


def _on_thread_step(*words: str) -> bool:
    """Returns whether the step is over already."""
    debugger: Any = commands.debugger
    with contextlib.suppress(Exception):
        if not _prepare_step(debugger.debugger, debugger.process.GetSelectedThread()):
            debugger.debugger.HandleCommand("process status")
            return True
    return False


class Step:
    """Stands in for an alias, since before LLDB 19 a script cannot take part in a built-in command."""
    command = ""

    def __init__(self, debugger: Any, session: Any) -> None:
        pass

    def get_short_help(self) -> str:
        return f"As '{self.command}', but from the user's frame after a stop of dbgheap's."

    def __call__(self, debugger: Any, line: str, context: Any, result: Any) -> None:
        goes_on = _prepare_step(debugger, context.GetThread())
        debugger.GetCommandInterpreter().HandleCommand(f"{self.command} {line}" if goes_on else "process status", result)


def _assign_break_variable(expression: str) -> None:
    debugger: Any = commands.debugger
    scope = debugger.process.GetSelectedThread().GetSelectedFrame() if debugger.pid() else debugger.debugger.GetDummyTarget()
    value = scope.EvaluateExpression(f"(long)({expression})")
    _check(value.GetError())
    commands.keep_assigned_number(value.GetValueAsSigned())
    if commands.runtime.is_live():
        commands.runtime.write(commands.runtime.variable("break_number"), "q", commands.assigned_number)


def _on_expression(line: str) -> bool:
    """Takes over the uses of _crtBreakAlloc that must work with no process, or last across runs. Returns whether the command was one."""
    _before_command()
    match = _BREAK_EXPRESSION.fullmatch(line)
    if not match or not (match["assigned"] or match["argument"] or not commands.debugger.pid()):
        return False
    try:
        previous = commands.break_variable()
        if match["assigned"] or match["argument"]:
            _assign_break_variable(match["assigned"] or match["argument"])
        print(f"(long) {BREAK_VARIABLE} = {commands.assigned_number}" if match["assigned"] else f"(long) {previous}", flush=True)
    except Exception as error:
        os.write(2, f"{describe_failure(error)}\n".encode())
    return True


class RuntimeFrames:
    """Hides the runtime's frames, from LLDB 20 on."""

    def get_recognized_arguments(self, frame: Any) -> List[Any]:
        return []

    def should_hide(self, frame: Any) -> bool:
        return True


def summarise_header(value: Any, session: Any) -> str:
    header = value.GetNonSyntheticValue()
    number, kind, size = (header.GetChildMemberWithName(name).GetValueAsUnsigned() for name in ("lRequest", "nBlockUse", "nDataSize"))
    address = header.GetLoadAddress()
    return describe_header(number, kind, size, None if address == lldb.LLDB_INVALID_ADDRESS else address)


def _quietly(debugger: Any, *lines: str) -> None:
    for line in lines:
        debugger.GetCommandInterpreter().HandleCommand(line, lldb.SBCommandReturnObject())


def run_without_shell(debugger: Any) -> None:
    for alias in ("run", "r"):
        _quietly(debugger, f"command unalias {alias}", f"command alias {alias} process launch --")


def _add_command(debugger: Any, command: str) -> None:
    globals()[f"Command_{command}"] = type(command, (Command,), {"command": command})
    # An LLDB that knows no completion types refuses the first form, and one that does refuses the second as a repeat.
    forms = ["--completion-type variable-path", ""] if command in EXPRESSION_COMMANDS else [""]
    _quietly(debugger, *(f"command script add {form} --class {__name__}.Command_{command} dbgheap {command}" for form in forms))


def __lldb_init_module(debugger: Any, session: Any) -> None:
    global commands, stops
    commands = Commands(Lldb(debugger))
    stops = RuntimeEvents(commands.runtime, commands.on_runtime_loaded, _stop_at)
    for alias, kind in (("next", "over"), ("n", "over"), ("step", "in"), ("s", "in")):
        globals()[f"Step_{kind}"] = type(kind, (Step,), {"command": f"thread step-{kind}"})
        _quietly(debugger, f"command unalias {alias}", f"command script add --synchronicity current --class {__name__}.Step_{kind} {alias}")
    _quietly(debugger, "command container add --help 'Look at the debug heap.' dbgheap")
    for command in [*_engine.constants()["commands"], "help"]:
        _add_command(debugger, command)
    _quietly(debugger,
             f"command script add --class {__name__}.Command_help -- dbgheap --help",
             "breakpoint name configure --allow-list false --allow-delete false --allow-disable false dbgheap",
             f"breakpoint set --name {EVENT_FUNCTION} --skip-prologue false --breakpoint-name dbgheap",
             f"breakpoint command add --python-function {__name__}.on_event",
             f"settings append target.process.thread.step-avoid-libraries {RUNTIME}so.1 {RUNTIME}so.1.0.0",
             f"type summary add --expand --skip-pointers --python-function {__name__}.summarise_header _CrtMemBlockHeader",
             f"target stop-hook add --script-class {__name__}.StopHook")
    with contextlib.suppress(AttributeError, TypeError):  # before LLDB 19
        for callback, names in ((_on_expression, ("expression", "dwim-print")), (_on_thread_step, ("thread step-over", "thread step-in")),
                                (_before_command, _NEED_FRAMES)):
            for name in names:
                debugger.GetCommandInterpreter().SetCommandOverrideCallback(name, callback)
    if hasattr(lldb.SBFrame, "IsHidden"):
        _quietly(debugger, f"frame recognizer add --python-class {__name__}.RuntimeFrames --regex "
                           f"--shlib ^{RUNTIME} --function . --first-instruction-only false")
