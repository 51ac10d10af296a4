"""What the two read checks cost. That is less than the noise of a shared machine, so the runs that are compared take turns on one
processor at the same time, and are judged by their processor time."""
import os
import statistics
import subprocess
from pathlib import Path
from typing import Dict, List

import peers
from measure import print_table


def _prefixes(dbgheap: str) -> Dict[str, List[str]]:
    tools = peers.tools(dbgheap)
    both = tools["dbgheap"].prefix
    return {"neither": tools["no-reads"].prefix, "checked calls": [*both, "--guard-pages=off"], "sampling": [*both, "--check-calls=no"], "both": both}


def _run_together(prefixes: Dict[str, List[str]], command: List[str]) -> Dict[str, float]:
    processor = str(min(os.sched_getaffinity(0)))
    processes = {name: subprocess.Popen(["taskset", "-c", processor, *prefix, *command],
                                        env={**os.environ, "PYTHONMALLOC": "malloc"}, stdin=subprocess.DEVNULL,
                                        stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for name, prefix in prefixes.items()}
    endings = {name: os.wait4(process.pid, 0) for name, process in processes.items()}
    if any(status for _, status, _ in endings.values()):
        raise SystemExit(f"{' '.join(command)} failed")
    return {name: usage.ru_utime + usage.ru_stime for name, (_, _, usage) in endings.items()}


def compare(dbgheap: str, directory: Path, round_count: int, only: str) -> None:
    prefixes = _prefixes(dbgheap)
    base, *names = prefixes
    ratios = {}
    for workload, command in peers.programs(directory).items():
        if only in workload:
            rounds = [_run_together(prefixes, command) for _ in range(round_count)]
            ratios[workload] = [statistics.median(seconds[name] / seconds[base] for seconds in rounds) for name in names]
    rows = [[workload, *(f"{ratio:.2f}" for ratio in row)] for workload, row in ratios.items()]
    means = [f"**{statistics.geometric_mean(column):.3f}**" for column in zip(*ratios.values())]
    print_table(f"Processor time, as a ratio to {base}", [["Workload", *names], *rows, ["**geometric mean**", *means]])
