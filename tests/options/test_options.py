"""The options of a run."""
import pytest

from support import RUNTIME, case, checked, dbgheap, run


@pytest.mark.parametrize("words, cause", [
    ("run --leeks=all true", "did you mean 'leaks'"), ("run --leaks=al true", "did you mean 'all'"), ("run --stacks=65 true", "from 0 to 64"),
    ("run --quarantine=1X true", "such as 0, 512K"), ("run --guard-pages=9..1 true", "MIN..MAX"), ("run --json= true", "FILE"),
    ("run --json=/missing/a true", "cannot write"), ("run --tool=memcheck true", "unknown option 'tool'"), ("run", "no program"),
    ("sweep --jobs=0 true", "from 1 to 256"), ("sweep --j=2 true", "unknown option"), ("rnu true", "did you mean 'run'"), ("", "no command")])
def test_bad_usage(words, cause):
    result = dbgheap(*words.split())
    assert result.returncode == 2 and cause in result.stderr and result.stderr.count("\n") == 1


def test_preloading_by_hand_warns_of_bad_options():
    result = run(*case("lose"), env={"LD_PRELOAD": RUNTIME, "DBGHEAP_OPTIONS": "stacks=1:leeks=all error-exitcode=9"})
    assert result.returncode == 9 and "did you mean 'leaks'" in result.stderr
    assert " make " in result.stderr and " main " not in result.stderr


def test_numbers_do_not_depend_on_options():
    def numbers(*options):
        leaks = checked("--show-reachable", *options, *case("new_once")).report["leaks"]
        return [leak["numbers"] for leak in leaks]
    for option in ("--stacks=0", "--stacks=64", "--quarantine=0", "--guard-pages", "--delay-free", "--check-every=1", "--html=page"):
        assert numbers(option) == numbers() != []
