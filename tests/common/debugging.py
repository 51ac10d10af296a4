"""Drives GDB and LLDB."""
import re
import subprocess
from pathlib import Path

import pytest

from support import DBGHEAP, run

both = pytest.mark.parametrize("debugger", ["gdb", "lldb"])


def gdb(commands, *words, launcher=(DBGHEAP, "gdb")):
    options = [word for command in commands for word in ("-ex", command)]
    return run(*launcher, "-nx", "-q", "-batch", *options, *words, stderr=subprocess.STDOUT).stdout


def lldb(commands, *words, launcher=(DBGHEAP, "lldb")):
    """A failing command would end a batch, so each runs from a script."""
    Path("commands.lldb").write_text("\n".join(commands) + "\n")
    source = "command source --stop-on-error false --stop-on-continue false commands.lldb"
    output = run(*launcher, "-x", "-b", "--no-use-colors", "-o", source, *words, stderr=subprocess.STDOUT, env={"NO_COLOR": "1"}).stdout
    return output.replace("\r\n", "\n")


def debug(debugger, commands, program, *arguments):
    """Runs commands that are written for GDB in either debugger."""
    if debugger == "gdb":
        output = gdb(commands, "--args", program, *arguments)
    else:
        translated = [re.sub(r"^break ", "b ", re.sub(r"^frame$", "frame info", command)) for command in commands]
        output = lldb(translated, "--", program, *arguments)
    assert "Traceback" not in output and "Python Exception" not in output, output
    return output


def where(debugger):
    return ["python print('\\nat:')" if debugger == "gdb" else "script print('\\nat:')", "frame"]


def stops(output):
    """The file:line at which the command after each "at:" found the program."""
    return [re.search(r"\w+\.(c|cpp|h):\d+", part).group() for part in output.split("\nat:\n")[1:]]
