"""What single operations take: starting, checking, reporting and inspecting."""
import statistics
import subprocess
import time
from pathlib import Path
from typing import Callable, List

from measure import ROOT, WORKLOADS, build, print_table

_TIMER = "import time; start = time.time(); {}; print('took', time.time() - start)"


def _wall(command: List[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=False)
    return time.perf_counter() - start


def _median_ms(rounds: int, seconds: Callable[[], float]) -> str:
    return f"{statistics.median(seconds() for _ in range(rounds)) * 1000:.1f} ms"


def _many_leaks(directory: Path) -> str:
    source = directory / "many_leaks.c"
    functions = "".join(f"__attribute__((noipa)) void leak{n}(void) {{ sink = malloc({n + 1}); sink = 0; }}\n" for n in range(1000))
    calls = "".join(f"leak{n}();\n" for n in range(1000))
    source.write_text(f"#include <stdlib.h>\nvoid *volatile sink;\n{functions}int main(void) {{\n{calls}}}\n")
    return build("gcc", source, directory)


def _in_debugger(dbgheap: str, debugger: str, pid: int, subcommand: str) -> float:
    """Times the command alone, without the debugger's start and attach."""
    if debugger == "gdb":
        words = ["-batch", "-p", str(pid), "-ex", "python " + _TIMER.format(f"gdb.execute('dbgheap {subcommand}')")]
    else:
        words = ["-b", "-p", str(pid), "-o", "script " + _TIMER.format(f"lldb.debugger.HandleCommand('dbgheap {subcommand}')"), "-o", "detach"]
    output = subprocess.run([dbgheap, debugger, *words], capture_output=True, text=True, check=True).stdout
    return float(output.rsplit("\ntook ", 1)[1].split()[0])


def _inspection_rows(dbgheap: str, big_heap: str, blocks: int, rounds: int) -> List[List[str]]:
    with subprocess.Popen([big_heap, str(blocks), "wait"], stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout and server.stdout.readline()
            return [[f"`{subcommand}`, {blocks:,} blocks",
                     _median_ms(rounds, lambda: _wall([dbgheap, *subcommand.split(), "--pid", str(server.pid)])),
                     *(_median_ms(rounds, lambda: _in_debugger(dbgheap, debugger, server.pid, subcommand)) for debugger in ("gdb", "lldb"))]
                    for subcommand in ("check", "leaks", "owners", "top --by type")]
        finally:
            server.kill()


def report(dbgheap: str, directory: Path, rounds: int) -> None:
    library = Path(dbgheap).parent.parent / "lib"
    big_heap = build("gcc", WORKLOADS / "big_heap.c", directory, "-D_DEBUG", f"-I{ROOT / 'include'}", f"-L{library}",
                     f"-Wl,-rpath,{library}", "-ldbgheap")
    many_leaks = _many_leaks(directory)
    print_table("Single operations", [
        ["Operation", "Time"],
        ["`true`", _median_ms(20 * rounds, lambda: _wall(["/bin/true"]))],
        ["`dbgheap run true`", _median_ms(20 * rounds, lambda: _wall([dbgheap, "run", "/bin/true"]))],
        ["`_CrtCheckMemory`, 1,000,000 blocks", _median_ms(rounds, lambda: float(subprocess.check_output([big_heap, "1000000"])) / 1000)],
        ["A run that reports 1,000 leak stacks", _median_ms(rounds, lambda: _wall([dbgheap, "run", many_leaks]))],
    ])
    rows = [row for blocks in (10 ** 6, 10 ** 7) for row in _inspection_rows(dbgheap, big_heap, blocks, min(rounds, 3))]
    print_table("Inspecting a process whose blocks form one list", [["Command", "Shell", "GDB", "LLDB"], *rows])
