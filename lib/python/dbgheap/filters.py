"""`dbgheap break --site TEXT --size MIN..MAX --nth K`, which the runtime applies."""
import itertools
import json
import os
import struct
from typing import Dict, List, NamedTuple

from . import _engine
from ._engine import Error, constants

_generations = itertools.count(1)


class Filter(NamedTuple):
    generation: int
    least_size: int
    most_size: int
    nth: int
    site: str
    description: str

    def packed(self) -> bytes:
        """As struct dh_break_filter."""
        return struct.pack(f"<4Q{constants()['site_size']}s", *self[:4], os.fsencode(self.site))


def _values_of(words: List[str]) -> Dict[str, str]:
    values = {}
    rest = iter(words)
    for word in rest:
        name, equals, value = word.partition("=")
        if name not in ("--site", "--size", "--nth"):
            raise Error(f"break takes allocation numbers, or --site, --size and --nth, or one of --free, --list and --clear, not '{' '.join(words)}'")
        values[name] = value if equals else next(rest, "")
        if not values[name]:
            raise Error(f"{name} needs a value")
    return values


def parse_filter(words: List[str]) -> Filter:
    values = _values_of(words)
    site, size, nth = (values.get(name, "") for name in ("--site", "--size", "--nth"))
    least, most = json.loads(_engine.capture(["sizes", f"--size={size or '0..'}"]))
    if nth and not (nth.isascii() and nth.isdigit() and 0 < int(nth) < 2 ** 63):
        raise Error(f"bad value '{nth}' for --nth: expected a number from 1")
    if len(os.fsencode(site)) >= constants()["site_size"]:
        raise Error(f"the limit for --site is {constants()['site_size'] - 1} bytes")
    description = ("will stop just before " + (f"allocation number {nth}, from now and in each new run, among those" if nth else "each allocation")
                   + (f" of {size} bytes" if size else "") + (f" with '{site}' in the stack" if site else "") + ("" if size or site else " to come"))
    return Filter(next(_generations), least, most, int(nth or 0), site, description)
