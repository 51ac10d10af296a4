"""Runs Python before one of GDB's own commands."""
import re
from typing import Callable, List

import gdb

from dbgheap_gdb_program import output_of

actions: List[Callable[[], None]] = []


def before(command: str, action: Callable[[], None]) -> None:
    """A hook that the user has defined still runs, afterwards."""
    # `show user NAME` fails for an undefined hook, and that error would abort a `run` that auto-loads this script.
    defined = re.search(rf'^User command "hook-{command}":\n((?:  .*\n)*)', output_of("show user"), re.MULTILINE)
    users = defined.group(1).splitlines() if defined else []
    actions.append(action)
    lines = [f"define hook-{command}", f"python __import__('{__name__}').actions[{len(actions) - 1}]()", *users, "end"]
    with gdb.with_parameter("confirm", False):
        gdb.execute("\n".join(lines), to_string=True)
