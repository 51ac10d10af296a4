"""Local variables, as operands and in answers."""
import pytest

from debugging import both, debug, gdb
from support import ask, at, case, json_lines, only_with_all

VISITORS = 3 * (8 + 24 + 1000)


def retained(answer):
    return {(owner["name"], owner["function"] and owner["function"].partition("(")[0]): owner["retained_bytes"] for owner in answer["owners"]}


@both
def test_owners_why_and_blocks(debugger, debugger_version):
    early = ["owners", "owners lobby", "why borrowed", "blocks --object Visitor", "blocks --object Ticket"]
    late = ["owners lobby.motto", "owners &lobby.visitors", "why ticket->next", "why lobby"]
    commands = [f"break {at('serving')}", "run", *(f"dbgheap {each} --json" for each in early), "up", *(f"dbgheap {each} --json" for each in late),
                "dbgheap owners", "dbgheap why lobby.motto", "dbgheap why lobby", "dbgheap owners no_such_name"]
    output = debug(debugger, commands, *case("keep_everything_in_locals"))
    everything, lobby, visitor, visitors, tickets, motto, part, ticket, variable = json_lines(output)
    assert retained(everything).items() >= {("lobby", "keep_everything_in_locals"): VISITORS + 200, ("ticket", "keep_everything_in_locals"): 176}.items()
    assert [list(retained(answer).values()) for answer in (lobby, motto, part)] == [[VISITORS + 200], [200], [VISITORS]]
    assert [owned["name"] for owned in lobby["owners"][0]["owns"]] == ["lobby.visitors", "lobby.motto"]
    assert (visitor["path"], ticket["path"], variable["chain"]) == ("lobby.visitors[0]", "ticket->next", [])
    assert (visitor["chain"][0]["kind"], visitor["chain"][0]["name"], visitor["chain"][0]["field"]) == ("stack", "lobby", "visitors")
    assert sorted(block["size"] for block in visitors["blocks"]) == [24] * 4 and [block["size"] for block in tickets["blocks"]] == [88, 88]
    for words in ("lobby, a local of keep_everything_in_locals", "local lobby.motto of thread", "lobby is no heap block", "no_such_name"):
        assert words in output


@pytest.mark.parametrize("flags, compiler", [((), "g++"), (("-O2",), "g++"), pytest.param((), "clang++", marks=only_with_all)])
def test_local_is_found_by_name_in_a_core(flags, compiler):
    gdb(["dbgheap break --size 1000 --nth 3", "run", "gcore core"], "--args", *case("keep_everything_in_locals", *flags, compiler=compiler))
    (lobby,) = ask("owners lobby", "--core", "core")["owners"]
    (visitors,) = [owned for owned in lobby["owns"] if owned["name"] == "lobby.visitors"]
    assert ask(f"why {visitors['number']}", "--core", "core")["path"] == "lobby.visitors"
