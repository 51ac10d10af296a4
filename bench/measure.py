"""Runs one command and says what it cost."""
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Dict, List, NamedTuple, Optional

ROOT = Path(__file__).resolve().parent.parent
WORKLOADS = ROOT / "bench" / "workloads"


class Cost(NamedTuple):
    seconds: float
    peak_kib: int
    output: str
    status: int


def measure(command: List[str], variables: Optional[Dict[str, str]] = None) -> Cost:
    """The peak is that of the largest process that the command waited for."""
    with tempfile.TemporaryDirectory() as directory:
        peak_file = Path(directory) / "peak"
        # GNU time is small. A child of ours would start out with this interpreter's peak.
        settings = [f"{name}={value}" for name, value in (variables or {}).items()]
        timed = ["/usr/bin/time", "-f", "%M", "-o", str(peak_file), "env", *settings, *command]
        start = time.perf_counter()
        result = subprocess.run(timed, cwd=directory, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                                stderr=subprocess.DEVNULL, text=True, errors="replace", check=False)
        seconds = time.perf_counter() - start
        return Cost(seconds, int(peak_file.read_text().split()[-1]), result.stdout, result.returncode)


def build(compiler: str, source: Path, directory: Path, *flags: str) -> str:
    program = directory / source.stem
    subprocess.run([compiler, "-O2", "-g", "-pthread", str(source), "-o", os.fspath(program), *flags], check=True)
    return str(program)


def print_table(title: str, rows: List[List[str]]) -> None:
    print(f"\n{title}\n")
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print("| " + " | ".join(row) + " |", flush=True)
