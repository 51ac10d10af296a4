"""With the option `exact`, threads run from the translator's code cache, where a debugger finds no source and no frames."""
import json

from . import _engine
from .runtime import Runtime

NOTICE = "dbgheap: a thread that has stopped runs without --exact until its next heap call\n"


def is_translating(runtime: Runtime) -> bool:
    return runtime.is_live() and runtime.read(runtime.field("version"), "I") >= 3 and runtime.variable("translation") != 0


def leave_code_cache(runtime: Runtime) -> bool:
    """Gives each thread in the cache the program's own registers, so that it goes on natively. Returns whether there was any."""
    answer = json.loads(_engine.capture(["translated-threads"], runtime.debugger))
    for thread in answer["threads"]:
        runtime.write(answer["interrupted_word"], "Q", 1)
        runtime.write(thread["rejoin_byte"], "B", 0)
        runtime.debugger.set_registers(thread["id"], thread["registers"], thread["flags"], thread["flags_mask"])
        runtime.debugger.write(thread["spill_area"], bytes(answer["spill_size"]))
    return bool(answer["threads"])
