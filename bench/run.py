"""Measures dbgheap beside its peers, and prints the tables of docs/performance.md."""
import argparse
import tempfile
from pathlib import Path

import debian
import operations
import peers
import read_checks
from measure import ROOT


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--dbgheap", default=str(ROOT / "build/bin/dbgheap"), help="the build to measure")
    parser.add_argument("--rounds", type=int, default=5, help="how often each workload runs under each tool")
    parser.add_argument("--tools", default="dbgheap,no-reads,parallel,exact,ASan,LSan",
                        help="a list; exact-parallel, stacks=0, ASan-rebuilt, heaptrack and Valgrind may be added")
    parser.add_argument("--only", default="", help="only the workloads whose name matches this regular expression")
    parser.add_argument("--part", choices=["peers", "operations", "both", "reads", "debian"], default="both",
                        help="both is the first two; reads is the cost of the read checks; debian compares behaviour, not speed")
    arguments = parser.parse_args()
    dbgheap = str(Path(arguments.dbgheap).resolve())
    if arguments.part == "debian":
        debian.compare([dbgheap, "run"])
        debian.compare([dbgheap, "run", "--exact"])
        return
    known = peers.tools(dbgheap)
    names = arguments.tools.split(",")
    if not set(names) <= set(known) or arguments.rounds < 1:
        parser.error(f"--tools takes names from {', '.join(known)}, and --rounds a number from 1")
    with tempfile.TemporaryDirectory() as directory:
        if arguments.part == "reads":
            read_checks.compare(dbgheap, Path(directory), arguments.rounds, arguments.only)
        if arguments.part in ("peers", "both"):
            peers.compare({name: known[name] for name in names}, Path(directory), arguments.rounds, arguments.only)
        if arguments.part in ("operations", "both"):
            operations.report(dbgheap, Path(directory), arguments.rounds)


if __name__ == "__main__":
    main()
