"""The pure parts, called directly. Every CASE of a program in this folder is a test."""
import functools
import json
import re
import shlex
from pathlib import Path

import pytest

import support
from support import BUILD, ROOT, build, must

CASES = [(path.name, name) for path in sorted(Path(__file__).parent.glob("*.c")) for name in re.findall(r"^CASE\((\w+)\)", path.read_text(), re.M)]


@functools.lru_cache(maxsize=None)
def internals():
    """An archive of the runtime's objects, without those that would replace libc's functions."""
    objects = []
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        if re.search(r"/lib/(arch|base|format|options|inspect|runtime/(?!api/))", entry["file"].removeprefix(str(ROOT))):
            words = shlex.split(entry["command"])
            objects.append(Path(entry["directory"], words[words.index("-o") + 1]))
    archive = support.OUTPUT / "internals.a"
    must("ar", "qcs", archive, *objects)
    return str(archive)


@pytest.mark.parametrize("program, name", CASES, ids=[name for _, name in CASES])
def test_unit(program, name):
    must(build(program, f"-I{ROOT / 'lib'}", f"-I{ROOT / 'include'}", "-Wl,--gc-sections", internals()), name)
