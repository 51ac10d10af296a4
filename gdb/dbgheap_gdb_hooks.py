"""Runs Python before one of GDB's own commands."""
from typing import Callable, List

import gdb

actions: List[Callable[[], None]] = []


def before(command: str, action: Callable[[], None]) -> None:
    """A hook that the user has defined still runs, afterwards."""
    try:
        users = gdb.execute(f"show user hook-{command}", to_string=True).splitlines()[1:]
    except gdb.error:
        users = []
    actions.append(action)
    lines = [f"define hook-{command}", f"python __import__('{__name__}').actions[{len(actions) - 1}]()", *filter(None, users), "end"]
    with gdb.with_parameter("confirm", False):
        gdb.execute("\n".join(lines), to_string=True)
