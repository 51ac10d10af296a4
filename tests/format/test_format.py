"""What programs, scripts and stored cores rely on. These lists may grow, and nothing in them may change."""
import json
import lzma
from pathlib import Path

import pytest

from debugging import gdb
from support import ROOT, RUNTIME, dbgheap, run

STORED = ROOT / "tests/stored"
LAYOUT = {
    "_CrtMemBlockHeader": "pBlockHeaderNext 0 pBlockHeaderPrev 8 szFileName 16 nLine 24 nAllocStack 28 nDataSize 32 nBlockUse 40 nFreeStack 44 lRequest 48"
                          " nChecksum 56 gap 60 size 64",
    "_CrtMemState": "pBlockHeader 0 lCounts 8 lSizes 48 lHighWaterCount 88 lTotalCount 96 lLatestRequest 104 size 112",
    "dh_slot_meta": "number 0 state 6 type 6.375 alloc_kind 6.75 reused 7.25 damage_reported 7.375 is_root 7.5 in_transition 7.625 write_reported 7.75 "
                    "decommitted 7.875 stack 8 size 11.5 header_offset 13.75 size 16",
    "dh_span": "base 0 slot_size 8 metadata 16 kind 24 slot_count 28 size 32 header_offset 40 freed_stacks 48 next 56 size 64",
    "dh_region": "next 0 previous 8 start 16 length 24 size 32",
    "dh_stack_head": "hash 0 count 4 shown 5 truncated 6 origin 7 size 8",
    "dh_module": "bias 0 start 8 end 16 path 24 unloaded_at 32 is_program 40 build_id_size 44 build_id 48 size 80",
    "dh_counters": "blocks 0 bytes 40 peak_bytes 80 total_bytes 88 size 96",
    "dh_debugger_requests": "any 0 breaks 8 watches 520 failures 1032 size 1544",
    "dh_descriptor": "magic 0 version 16 size 20 self 24 header_offsets 32 first_block 48 last_block 56 next_number 64 flags 72 break_number 80 "
                     "image_start 88 image_end 96 spans 104 regions 112 stack_chunks 120 modules 128 module_count 136 suppressions 144 suppressions_size "
                     "152 inherited_below 160 static_tls_size 168 tid_offset 176 bypassed 180 stop 184 lock 188 counters 192 requests 288 thread_lists "
                     "1832 thread_link_offset 1840 undumped_count 1844 undumped 1848 guarded_blocks 2104 thread_heap_count 2112 number_floor 2120"
                     " skipped_numbers 2128 thread_heaps 2136 more_requests 2648 root_regions 5464 root_region_count 5472 handles_faults 5480"
                     " translation 5488 size 5496",
    "dh_translation": "sections 0 spill_offset 64 rejoin_offset 72 was_interrupted 80 size 88",
    "dh_code_section": "start 0 size 8 marks 16 mark_count 24 size 32",
    "dh_code_mark": "pc 0 offset 8 spilled 12 flags 14 size 16",
    "dh_spill_area": "registers 0 target 128 exit 136 flags 140 is_in_translator 142 size 144",
}


def test_offsets():
    show = "python t = gdb.lookup_type('struct {}'); print(*(f'{{f.name}} {{f.bitpos / 8:g}}' for f in t.fields()), 'size', t.sizeof)"
    assert gdb([show.format(name) for name in LAYOUT], "-iex", "set auto-load off", RUNTIME, launcher=["gdb"]).splitlines() == list(LAYOUT.values())


def test_exported_symbols_and_dependencies():
    exported = run("nm", "--dynamic", "--defined-only", "--just-symbols", RUNTIME).stdout.split()
    assert set(exported) == set((STORED / "exports.txt").read_text().split())
    needed = [line.split()[1] for line in run("objdump", "-p", RUNTIME).stdout.splitlines() if "NEEDED" in line]
    assert set(needed) <= {"libc.so.6", "ld-linux-x86-64.so.2"}


def without_inlined_frames(stack):
    """They repeat the offset of the real frame, and appear only where the core's libc has its debug package installed."""
    return [frame for index, frame in enumerate(stack) if not index or frame["offset"] != stack[index - 1]["offset"]]


def parse(text):
    def fold_stacks(fields):
        return {key: without_inlined_frames(value) if key in ("allocated", "freed") and value else value for key, value in fields.items()}
    return json.loads(text, object_hook=fold_stacks)


def is_within(old, new):
    if isinstance(old, dict):
        return all(key in new and is_within(item, new[key]) for key, item in old.items())
    return len(old) == len(new) and all(map(is_within, old, new)) if isinstance(old, list) else old == new


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_core_gives_its_stored_answers(version):
    """Of fixture.cpp after an overflow. Its binaries are not stored, so its frames have no names."""
    Path("core").write_bytes(lzma.decompress((STORED / f"layout-{version}.core.xz").read_bytes()))
    for command, answer in parse((STORED / f"layout-{version}.json").read_text()).items():
        assert is_within(answer, parse(dbgheap(*command.split(), "--json", "--core", "core").stdout)), command
