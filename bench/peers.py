"""The same workloads under glibc, dbgheap and the peers, as ratios to glibc in the same round."""
import re
import statistics
import subprocess
from pathlib import Path
from typing import Callable, Dict, List, NamedTuple, Optional

from measure import WORKLOADS, Cost, build, measure, print_table


class Tool(NamedTuple):
    prefix: List[str]
    variables: Dict[str, str]
    rebuild_flag: str = ""  # if it needs one, it runs only the workloads that are built here


def _preloaded(library: str) -> Tool:
    path = subprocess.check_output(["gcc", f"-print-file-name={library}"], text=True).strip()
    return Tool([], {"LD_PRELOAD": path, "ASAN_OPTIONS": "exitcode=0", "LSAN_OPTIONS": "exitcode=0"})


def tools(dbgheap: str) -> Dict[str, Tool]:
    return {
        "dbgheap": Tool([dbgheap, "run", "--error-exitcode=0"], {}),
        "exact": Tool([dbgheap, "run", "--error-exitcode=0", "--exact"], {}),
        "exact-parallel": Tool([dbgheap, "run", "--error-exitcode=0", "--exact", "--parallel"], {}),
        "no-reads": Tool([dbgheap, "run", "--error-exitcode=0", "--guard-pages=off", "--check-calls=no"], {}),
        "parallel": Tool([dbgheap, "run", "--error-exitcode=0", "--parallel"], {}),
        "stacks=0": Tool([dbgheap, "run", "--error-exitcode=0", "--stacks=0"], {}),
        "ASan": _preloaded("libasan.so"),
        "ASan-rebuilt": Tool([], {"ASAN_OPTIONS": "exitcode=0"}, "-fsanitize=address"),
        "LSan": _preloaded("liblsan.so"),
        "heaptrack": Tool(["heaptrack"], {}),
        "Valgrind": Tool(["valgrind", "-q", "--leak-check=full"], {}),
    }


def programs(directory: Path, *flags: str) -> Dict[str, List[str]]:
    built = {"C++": [build("g++", WORKLOADS / "containers.cpp", directory, *flags)]}
    return built if flags else {
        "python3": ["/usr/bin/python3", str(WORKLOADS / "objects.py")],
        "lua5.4": ["lua5.4", str(WORKLOADS / "trees.lua")],
        "sqlite3": ["sqlite3", ":memory:", f".read '{WORKLOADS / 'tables.sql'}'"],
        "perl": ["perl", str(WORKLOADS / "hashes.pl")],
        "jq": ["jq", "-n", "-f", str(WORKLOADS / "records.jq")],
        **built,
    }


def others(directory: Path, *flags: str) -> Dict[str, List[str]]:
    threaded = {"loop": build("gcc", WORKLOADS / "loop.c", directory, *flags), "workers": build("g++", WORKLOADS / "workers.cpp", directory, *flags)}
    buffers = build("gcc", WORKLOADS / "buffers.c", directory, *flags)
    built = {**{f"{name}, {count} thread{'s' * (count > 1)}": [program, str(count)] for name, program in threaded.items() for count in (1, 2, 8)},
             "buffers of 64 KiB": [buffers, str(64 << 10)], "buffers of 8 MiB": [buffers, str(8 << 20)]}
    return built if flags else {
        **built,
        "index over long keys": ["sqlite3", ":memory:", f".read '{WORKLOADS / 'index.sql'}'"],
        "1,000 subshells": ["bash", "-c", "for i in {1..1000}; do x=$(echo $i); done"],
        "python3 -c pass": ["/usr/bin/python3", "-c", "pass"],
        "ls -l": ["ls", "-l", "/usr/include"],
    }


def _throughput(tool: Tool) -> float:
    prefix = ["env", *(f"{name}={value}" for name, value in tool.variables.items()), *tool.prefix]
    return float(measure(["/usr/bin/python3", str(WORKLOADS / "memcached_load.py"), *prefix]).output or 0)


def _compare_server(chosen: Dict[str, Tool], round_count: int) -> None:
    # heaptrack starts the server as a child, out of our reach.
    served = {name: tool for name, tool in chosen.items() if name != "heaptrack" and not tool.rebuild_flag}
    rounds = [(_throughput(Tool([], {})), {name: _throughput(tool) for name, tool in served.items()}) for _ in range(round_count)]
    ratios = [f"{statistics.median(rates[name] / alone for alone, rates in rounds):.2f}" for name in served]
    print_table("Throughput, as a ratio to glibc",
                [["Server", "glibc", *served], ["memcached", f"{statistics.median(alone for alone, _ in rounds):.0f} requests/s", *ratios]])


Rounds = List[Dict[str, Cost]]


def _run_round(commands: Dict[str, List[str]], chosen: Dict[str, Tool]) -> Dict[str, Cost]:
    """`commands` has the workload for each rebuild flag."""
    everyone = {"glibc": Tool([], {}), **chosen}
    return {name: measure(tool.prefix + commands[tool.rebuild_flag], {"PYTHONMALLOC": "malloc", **tool.variables})
            for name, tool in everyone.items() if tool.rebuild_flag in commands}


def _ratio(rounds: Rounds, tool: str, figure: Callable[[Cost], float]) -> Optional[float]:
    """None if the tool did not run, crashed or changed the output."""
    if tool not in rounds[0] or any(costs[tool].status or costs["glibc"].output not in costs[tool].output for costs in rounds):
        return None
    return statistics.median(figure(costs[tool]) / figure(costs["glibc"]) for costs in rounds)


def _rows(results: Dict[str, Rounds], averaged: List[str], names: List[str], figure: Callable[[Cost], float],
          unit: str) -> List[List[str]]:
    rows = [["Workload", "glibc", *names]]
    for workload, rounds in results.items():
        ratios = [_ratio(rounds, name, figure) for name in names]
        base = statistics.median(figure(costs["glibc"]) for costs in rounds)
        rows.append([workload, unit.format(base), *(f"{ratio:.2f}" if ratio else "crashed" * (name in rounds[0]) for name, ratio in zip(names, ratios))])
        if averaged and workload == averaged[-1]:
            rows.append(["**geometric mean**", "", *(_mean([_ratio(results[w], name, figure) for w in averaged]) for name in names)])
    return rows


def _mean(ratios: List[Optional[float]]) -> str:
    known = [ratio for ratio in ratios if ratio]
    note = "" if len(known) == len(ratios) else f" (of {len(known)})"
    return f"**{statistics.geometric_mean(known):.2f}**{note}" if known else "crashed"


def compare(chosen: Dict[str, Tool], directory: Path, round_count: int, only: str) -> None:
    builds = {}
    for flag in {"", *(tool.rebuild_flag for tool in chosen.values())}:
        place = directory / f"built{flag}"
        place.mkdir()
        builds[flag] = {**programs(place, *flag.split()), **others(place, *flag.split())}
    names = [name for name in builds[""] if re.search(only, name)]
    real = [name for name in programs(directory) if name in names]
    results = {name: [_run_round({flag: commands[name] for flag, commands in builds.items() if name in commands}, chosen) for _ in range(round_count)]
               for name in names}
    print_table("Wall time, as a ratio to glibc", _rows(results, real, list(chosen), lambda cost: cost.seconds, "{:.2f} s"))
    print_table("Peak memory, as a ratio to glibc", _rows(results, real, list(chosen), lambda cost: cost.peak_kib / 1024, "{:.0f} MiB"))
    if re.search(only, "memcached"):
        _compare_server(chosen, round_count)
