"""scripts/check-layers passes on the project, and names a call that runs the wrong way."""
import json
import shutil
from pathlib import Path

import pytest

from support import BUILD, ROOT, must, run


def test_calls_run_one_way():
    must(ROOT / "scripts/check-layers", BUILD)


@pytest.mark.parametrize("files, complaint", [
    ({"os/low": "high", "heap/high": ""}, "lib/runtime/os/low.c uses dh_high, but lib/runtime/os may not call lib/runtime/heap"),
    ({"heap/one": "other", "heap/other": "one"}, "lib/runtime/heap/one uses dh_other of lib/runtime/heap/other")])
def test_offending_call_is_named(files, complaint, tmp_path):
    commands = []
    for name, callee in files.items():
        path = tmp_path / f"lib/runtime/{name}.c"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"void dh_{callee}(void);\nvoid dh_{path.stem}(void) {{ {f'dh_{callee}();' if callee else ''} }}\n")
        commands.append({"file": str(path), "directory": ".", "command": f"gcc -o {path.stem}.o -c {path}"})
        must(*commands[-1]["command"].split())
    Path("compile_commands.json").write_text(json.dumps(commands))
    Path("scripts").mkdir()
    result = run(shutil.copy(ROOT / "scripts/check-layers", "scripts"), ".")
    assert result.returncode == 1 and complaint in result.stderr
