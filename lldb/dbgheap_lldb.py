"""LLDB's side of the dbgheap commands: `command script import` this file."""
import contextlib
import os
import sys
from typing import Any, Dict, Iterator, List, Optional

import lldb

sys.path.insert(0, os.path.normpath(os.path.join(os.path.realpath(__file__), "../../../lib/python3/dist-packages")))

from dbgheap import Error, _engine  # noqa: E402
from dbgheap.commands import EXPRESSION_VERBS, Commands  # noqa: E402
from dbgheap.debugger import Debugger, Mapping, Thread, index_of_users_frame, register_names  # noqa: E402

_EVENT_FUNCTION = "_dbgheap_event"


def _check(error: Any) -> None:
    if error.Fail():
        lines = [line for line in (error.GetCString() or "").splitlines() if line.strip()]
        raise Error(lines[0] if lines else "the debugger gave no reason")


def _path_of(spec: Any) -> Optional[str]:
    return str(spec.fullpath) if spec and spec.fullpath else None


class Lldb(Debugger):
    def __init__(self, debugger: Any) -> None:
        self.debugger = debugger
        self.passes_faults = False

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

    def evaluate(self, expression: str) -> int:
        frame = self.process.GetSelectedThread().GetSelectedFrame()
        value = frame.GetValueForVariablePath(expression)
        if not value or value.GetError().Fail():
            options = lldb.SBExpressionOptions()
            options.SetAllowJIT(False)  # never run code in the program
            value = frame.EvaluateExpression(expression, options)
            _check(value.GetError())
        is_object = value.GetType().GetCanonicalType().GetTypeClass() & (lldb.eTypeClassArray | lldb.eTypeClassStruct | lldb.eTypeClassClass)
        return int(value.GetLoadAddress() if is_object else value.GetValueAsUnsigned())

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

    def watch_bytes(self, address: int, length: int, hardware_works: bool) -> None:
        error = lldb.SBError()
        self.target.WatchAddress(address, length, False, True, error)
        _check(error)

    def pass_faults(self, passed: bool) -> None:
        if not passed and not self.passes_faults:
            return
        self.passes_faults = passed
        signals = self.process.GetUnixSignals()
        for number in map(signals.GetSignalNumberFromName, ("SIGSEGV", "SIGSYS")):
            signals.SetShouldStop(number, not passed)
            signals.SetShouldNotify(number, not passed)


commands: Commands


class Command:
    """Each verb is a subcommand with a class of its own, since that is what LLDB completes."""
    verb = ""

    def __init__(self, debugger: Any, session: Any) -> None:
        pass

    def get_short_help(self) -> str:
        return self.get_long_help().splitlines()[2].strip() if self.verb != "help" else "list the commands"

    def get_long_help(self) -> str:
        return _engine.capture([self.verb, "--help"])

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
            commands.execute(f"{self.verb} {line}", write, color)
        except Error as error:
            result.SetError(f"dbgheap: {error}")
        except KeyboardInterrupt:
            result.SetError("dbgheap: interrupted")
        if output:
            result.Print("".join(output))


def on_event(frame: Any, location: Any, session: Any) -> bool:
    """A breakpoint rather than the runtime's trap, which LLDB's batch mode would take for a crash."""
    reason, address = (frame.FindRegister(name).GetValueAsUnsigned() for name in ("edi", "rsi"))
    try:
        if not reason:
            commands.on_runtime_loaded()
            return False
        commands.take_over_stop()
    except Error as error:
        os.write(2, f"dbgheap: {error}\n".encode())
        return False
    if address:
        stop = frame.GetThread().GetProcess().GetTarget().BreakpointCreateByAddress(address)
        stop.SetThreadID(frame.GetThread().GetThreadID())
        stop.SetOneShot(True)
    return not address


class StopHook:
    def __init__(self, target: Any, arguments: Any, session: Any) -> None:
        pass

    def handle_stop(self, context: Any, stream: Any) -> bool:
        thread = context.GetThread()
        names = (frame.GetModule().GetFileSpec().GetFilename() or "" for frame in thread)
        is_signal = thread.GetStopReason() == lldb.eStopReasonSignal
        with contextlib.suppress(Error, ValueError):
            if thread.GetFrameAtIndex(0).GetSymbol().GetName() == _EVENT_FUNCTION or (is_signal and commands.runtime_has_stopped()):
                thread.SetSelectedFrame(index_of_users_frame(names))
            elif is_signal and "fault address" in thread.GetStopDescription(200):
                stream.Print(commands.explain_fault(int(thread.GetStopDescription(200).split("0x")[-1].rstrip(")"), 16)))
        return True


def _quietly(debugger: Any, *lines: str) -> None:
    for line in lines:
        debugger.GetCommandInterpreter().HandleCommand(line, lldb.SBCommandReturnObject())


def run_without_shell(debugger: Any) -> None:
    for alias in ("run", "r"):
        _quietly(debugger, f"command unalias {alias}", f"command alias {alias} process launch --")


def _add_verb(debugger: Any, verb: str) -> None:
    globals()[f"Command_{verb}"] = type(verb, (Command,), {"verb": verb})
    # An LLDB that knows no completion types refuses the first form, and one that does refuses the second as a repeat.
    forms = ["--completion-type variable-path", ""] if verb in EXPRESSION_VERBS else [""]
    _quietly(debugger, *(f"command script add {form} --class {__name__}.Command_{verb} dbgheap {verb}" for form in forms))


def __lldb_init_module(debugger: Any, session: Any) -> None:
    global commands
    commands = Commands(Lldb(debugger))
    _quietly(debugger, "command container add --help 'Look at the debug heap.' dbgheap")
    for verb in [*_engine.constants()["verbs"], "help"]:
        _add_verb(debugger, verb)
    _quietly(debugger,
             f"command script add --class {__name__}.Command_help -- dbgheap --help",
             "breakpoint name configure --allow-list false --allow-delete false --allow-disable false dbgheap",
             f"breakpoint set --name {_EVENT_FUNCTION} --skip-prologue false --breakpoint-name dbgheap",
             f"breakpoint command add --python-function {__name__}.on_event",
             f"target stop-hook add --script-class {__name__}.StopHook")
