"""dbgheap report: merging, baselines, SARIF and bad input."""
import json
import os
import re
import shutil
from pathlib import Path

import pytest

from support import ON_PATH, ROOT, VALGRIND, assert_at, assert_refused, at, build, dbgheap, must, needing, only_with_all, run, source

ALL = "inlined two helper forwards deep twice overflow"


def record(path, words, *options, program=None):
    dbgheap("run", f"--json={path}", "--json-append", *options, program or build("suite.c"), *words.split())
    return path


def report(*words, status=23, **options):
    result = dbgheap("report", "--json", *words, **options)
    assert result.returncode == status, result.stderr + dbgheap("report", *words, **options).stdout
    return json.loads(result.stdout)


def save(path, *words):
    Path(path).write_text(json.dumps(report(*words), indent=1))
    return path


def statuses(merged):
    return sorted(finding["status"] for finding in merged["findings"])


def ids(merged):
    return sorted(finding["id"] for finding in merged["findings"])


def rebuilt(directory, *flags, name="suite.c", compiler="gcc", edit=lambda text: text):
    """The program, from a copy of its source in which every line has moved."""
    path = Path(directory, name).absolute()
    path.parent.mkdir(parents=True)
    path.write_text(edit(source(name).read_text()).replace("\n\n", "\n\n\n\n").replace("noipa", "noinline" if "clang" in compiler else "noipa"))
    must(compiler, "-g", "-w", *flags, path, "-o", path.with_suffix(""))
    return path.with_suffix("")


def test_each_finding_appears_once_with_its_totals_and_commands():
    for words in ("inlined", "inlined=2 twice=3", "inlined", "clean"):
        record("runs/", words)
    Path("runs/log.txt").write_text("not a report\n")
    merged = report("runs")
    error, leak = merged["findings"]
    assert [(error[key], leak[key]) for key in ("kind", "count", "bytes", "status")] == [("double-free", "lost"), (3, 4), (0, 64), ("new", "new")]
    assert sorted(command[1:] for command in leak["commands"]) == [["inlined"], ["inlined=2", "twice=3"]]
    assert_at(error["stack"], "suite_free")
    assert (merged["summary"]["processes"], merged["fixed"]) == (4, [])
    text = dbgheap("report", "runs").stdout
    assert all(words in text for words in ("64 bytes in 4 blocks lost", "sink = malloc(16);", "inlined=2 twice=3", "2 findings in 4 processes"))
    assert report("runs", *Path("runs").glob("*.json")) == merged == report(save("merged.json", "runs"))


def test_clean_runs_pass():
    assert report(record("clean.json", "clean", "--show-reachable"), status=0)["findings"] == []


def test_lines_and_callers_are_told_apart():
    assert sorted(finding["bytes"] for finding in report(record("run.json", "two helper other direct"))["findings"]) == [24, 40, 56, 56, 56]


@pytest.mark.parametrize("compiler, flags", [needing("gcc", "-O0"), needing("gcc", "-O2"), needing("gcc", "-O2 -g0"), needing("clang", "-O2")])
def test_identity_survives_another_build(compiler, flags):
    old = save("old.json", record("first.json", ALL))
    record("second.json", ALL, program=rebuilt("else where", *flags.split(), compiler=compiler))
    for merged in report("second.json", "--baseline", old, status=0), report("first.json", "--baseline", "second.json", status=0):
        assert set(statuses(merged)) == {"known"} and merged["fixed"] == []
    assert len(set(ids(report("second.json", "--baseline", old, status=0))) & set(ids(report(old)))) >= 7
    if flags == "-O0":
        assert ids(report("second.json")) == ids(report(old)) == ids(report("first.json", "second.json"))


@pytest.mark.parametrize("compiler", [needing("g++"), needing("clang++")])
def test_identity_of_inlined_cxx_functions(compiler):
    for level in ("-O0", "-O2"):
        record(f"{level[1:]}.json", "", program=rebuilt(level[1:], level, name="suite_names.cpp", compiler=compiler))
    assert report("O2.json", "--baseline", "O0.json", status=0)["fixed"] == report("O0.json", "--baseline", "O2.json", status=0)["fixed"] == []


def test_identical_functions_that_the_optimiser_folds():
    twins = "".join(f"__attribute__((noinline)) static void {name}(void) {{\nsink = malloc(3);\n}}\n" for name in ("one", "twin"))
    main = "int main() { one(), twin(), sink = 0, clear_stack(); }"
    for level in ("O0", "O2"):
        record(f"{level}.json", "", program=rebuilt(level, f"-{level}", edit=lambda text: text[:text.index("int main")] + twins + main))
    assert len(report("O2.json", "--baseline", "O0.json", status=0)["findings"]) == 1
    assert len(report("O0.json", "--baseline", "O2.json", status=0)["findings"]) == 2


def test_bad_write_is_the_same_whether_or_not_it_is_caught_at_once():
    (late,) = report(record("late.json", "overflow"))["findings"]
    assert late["found_late"]
    assert_at(late["stack"], "suite_small")
    assert not report(record("exact.json", "overflow", "--exact"), "--baseline", "late.json", status=0)["findings"][0]["found_late"]


@pytest.mark.parametrize("before, now, expected, fixed", [
    (["inlined=100"], ["inlined=120"], ["known"], 0), (["inlined=100"], ["inlined=1"], ["known"], 0), (["inlined"], ["inlined=100000"], ["grown"], 0),
    (["inlined"], ["inlined"] * 5, ["known"], 0), (["inlined=9", "inlined"], ["inlined=9"], ["known"], 0), (["twice"], ["twice=9"], ["grown"], 0),
    (["inlined=9", "inlined", "inlined"], ["inlined=9"] * 3, ["grown"], 0), (["helper"], ["helper other"], ["known", "new"], 0),
    (["helper"], ["other"], ["new"], 1), (["helper"], ["direct"], ["new"], 1), (["two"], ["two forwards"], ["known"] * 2 + ["new"] * 2, 0),
    (["inlined=10"] * 9, ["inlined=20"], ["grown"], 0), (["two twice"], ["clean"], [], 3), (["clean"], ["inlined"], ["new"], 0)])
def test_baseline(before, now, expected, fixed):
    for path, commands in (("before.json", before), ("now.json", now)):
        for words in commands:
            record(path, words)
    merged = report("now.json", "--baseline=before.json", status=23 * bool(set(expected) - {"known"}))
    assert (statuses(merged), len(merged["fixed"])) == (expected, fixed)
    assert dbgheap("report", "now.json", "--baseline=before.json").stdout.count("dbgheap: fixed: ") == fixed


def test_larger_blocks_are_growth_and_a_second_line_is_new():
    program = rebuilt("new", edit=lambda text: text.replace("malloc(16);", "malloc(1600);\nsink = malloc(1);"))
    merged = report(record("now.json", "inlined", program=program), "--baseline", record("before.json", "inlined"))
    assert statuses(merged) == ["grown", "new"] and len(set(ids(merged))) == 2


@pytest.mark.parametrize("line, flag, expected", [
    ("malloc(12);", "-g", "known"), ("calloc(1, 16);", "-g", "known"), ("calloc(1, 5);", "-g", "new"),
    ("0, sink = malloc(16);", "-s", "known"), ("0, sink = malloc(5);", "-s", "new")])
def test_edited_line_is_known_and_another_leak_in_its_place_is_new(line, flag, expected):
    record("before.json", "inlined", program=rebuilt("before", flag))
    record("now.json", "inlined", program=rebuilt("now", flag, edit=lambda text: text.replace("malloc(16);", line)))
    merged = report("now.json", "--baseline=before.json", status=23 * (expected == "new"))
    assert (statuses(merged), len(merged["fixed"])) == ([expected], expected == "new")


@pytest.mark.parametrize("runs, baseline", [("all", "all/old"), ("all/new", "all")])
def test_no_run_counts_for_both_sides_of_nested_directories(runs, baseline):
    os.mkdir("all")
    record(f"{baseline}/", "twice")
    record(f"{runs}/", "inlined")
    merged = report(runs, "--baseline", baseline)
    assert (statuses(merged), len(merged["fixed"])) == (["new"], 1)
    assert_refused(dbgheap("report", *Path(baseline).rglob("*.json"), "--baseline", baseline), "no JSON reports")


@pytest.mark.parametrize("version", [1, 2])
def test_json_of_earlier_releases(version):
    answers = json.loads((ROOT / f"tests/stored/layout-{version}.json").read_text())
    Path("old.json").write_text("".join(json.dumps(answers[verb]) + "\n" for verb in ("leaks", "check")))
    assert [(finding["kind"], finding["bytes"]) for finding in report("old.json")["findings"]] == [("overflow", 0), ("lost", 101), ("indirect", 102)]


def test_run_without_command_or_source_lines_is_a_baseline():
    def as_released(fields):
        return {key: value for key, value in fields.items() if key not in ("command", "source", "reachable_is_defect")}
    Path("old.json").write_text(json.dumps(json.loads(Path(record("new.json", ALL)).read_text(), object_hook=as_released)))
    assert ids(report("old.json")) == ids(report("new.json", "--baseline", "old.json", status=0)) == ids(report("old.json", "new.json"))
    assert report("old.json")["findings"][-1]["commands"] == [[build("suite.c")]]


def test_reachable_blocks_count_only_where_they_failed_the_run():
    for option, status in (("--show-reachable", 0), ("--leaks=all", 23)):
        dbgheap("run", "--json=run.json", option, build("leaks.c"), "keep")
        report("run.json", status=status)


def test_leaks_that_a_run_did_not_list_still_count():
    run(VALGRIND, "--show-leak-kinds=none", build("suite.c"), "inlined", env={"DBGHEAP_OPTIONS": "json=run.json"})
    assert [(finding["bytes"], finding["stack"]) for finding in report("run.json")["findings"]] == [(16, [])]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_way_of_saving_changes_nothing(encoding):
    text = Path(save("saved.json", record("run.json", "two"))).read_text()
    Path("saved.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert statuses(report("run.json", "--baseline", "saved.json", status=0)) == ["known"] * 2


@pytest.mark.parametrize("damage, cause", [
    (lambda line: line[:200], "cut short"), (lambda line: line[:line.index('"leaks"')] + "\n" + line, "cut short"), (lambda line: "leak\n", "not valid JSON"),
    (lambda line: "[1]\n", "not dbgheap's"), (lambda line: '{"schema": 2}\n', "schema is 2"), (lambda line: '{"schema": 1, "top": []}\n', "another command"),
    (lambda line: '{"schema": 1, "summary": {}}\n', '"leaks" is missing'), (lambda line: line.replace('"blocks": 1', '"blocks": "1"'), '"blocks" is damaged'),
    (lambda line: line.replace('"bytes": 16', '"bytes": -16'), "negative"), (lambda line: line.replace('"left_out": 0', '"left_out": 1'), "--limit"),
    (lambda line: line.replace('"allocated": [', '"allocated": [7, '), "damaged"), (lambda line: line.replace('"errors": 0', '"errors": 1'), "not listed"),
    (lambda line: "\0" * 50, "JSON"), (lambda line: "[" * 100000, "not valid JSON")], ids=range(14))
def test_bad_input_names_its_file_and_line(damage, cause):
    line = Path(record("good.json", "inlined")).read_text()
    Path("bad.json").write_text(line * 2 + damage(line))
    for words in (["good.json", "bad.json"], ["."], ["good.json", "--baseline", "bad.json"]):
        result = dbgheap("report", *words)
        assert_refused(result, "bad.json:3: ")
        assert cause in result.stderr


def test_no_input_is_no_pass():
    os.mkdir("none")
    Path("empty.json").touch()
    for words, cause in (([], "no reports"), (["none"], "no JSON reports"), (["empty.json"], "empty.json:1: it is empty"), (["gone"], "cannot read gone"),
                         ([record("run.json", "clean"), "--baseline", "gone"], "cannot read gone"), (["run.json", "--sarf=x"], "did you mean --sarif")):
        assert_refused(dbgheap("report", *words), cause)


def test_killed_run_is_no_pass():
    record("runs/", "clean")
    dbgheap("run", "--json=runs/", "sh", "-c", "kill -KILL $$")
    assert_refused(dbgheap("report", "runs"), "it is empty")


def test_missing_run_behind_a_link_is_no_pass():
    record("runs/", "clean")
    os.symlink("gone", "runs/link.json")
    assert_refused(dbgheap("report", "runs"), "runs/link.json")


@pytest.mark.parametrize("option", ["--html", "--sarif"])
def test_forgotten_output_name_costs_no_report(option):
    before = Path(record("first.json", "inlined")).read_text()
    assert_refused(dbgheap("report", option, "first.json", record("second.json", "clean")), "will not overwrite")
    assert Path("first.json").read_text() == before


def test_outputs_spare_the_inputs_and_may_sit_beside_them():
    record("runs/", "inlined")
    baseline = save("runs/baseline.json", record("old.json", "inlined twice"))
    for option in ("--html", "--sarif"):
        for path in ("old.json", baseline, shutil.copy(build("suite.c"), "app")):
            assert_refused(dbgheap("report", "old.json", "--baseline", baseline, option, path), "will not overwrite")
        assert_refused(dbgheap("report", "runs", option, record("runs/named.json", "clean")), "will not overwrite")
    assert_refused(dbgheap("report", "runs", "--html=out", "--sarif=./out"), "overwrite each other")
    for _ in range(2):
        must("sh", "-c", f"dbgheap report runs --baseline {baseline} --sarif runs/sarif.json --html runs/page.html --json >runs/merged.json", env=ON_PATH)
        assert len(json.loads(Path("runs/merged.json").read_text())["fixed"]) == 1
    report("runs", "--baseline", baseline, status=0)


def test_dash_prints_a_document_in_place_of_the_text():
    record("run.json", "inlined")
    for option, name in (("--sarif", "-"), ("--html", "-"), ("--sarif", "/dev/stdout")):
        dbgheap("report", "run.json", option, "file")
        result = dbgheap("report", "run.json", option, name)
        assert (result.returncode, result.stdout) == (23, Path("file").read_text()) and not Path("-").exists()
        assert_refused(dbgheap("report", "run.json", option, name, "--json"), "only one of")


def test_two_addresses_in_one_stripped_function_are_two_findings():
    record("run.json", "two", program=build("suite.c", "-s"))
    assert len(report("run.json")["findings"]) == len(report(record("named.json", "two"))["findings"]) == 2


def test_suppression_is_unused_only_if_no_run_used_it():
    Path("rules").write_text("leak:inlined\nleak:two_lines\n# a comment\nleak:gone\n")
    for words in ("inlined", "two"):
        record("runs.json", words, "--suppressions=rules", "--unused-suppressions")
    assert re.findall("unused suppression: .*/(.*)", dbgheap("report", "runs.json").stdout) == ["rules:4: leak:gone"]


def sarif_of(*words, **options):
    dbgheap("report", "--sarif", Path("out.sarif").absolute(), *words, **options)
    return json.loads(Path("out.sarif").read_text())


def annotated(sarif):
    places = [result["locations"][0]["physicalLocation"] for result in sarif["runs"][0]["results"]]
    return [(place["artifactLocation"]["uri"], place["region"]["startLine"]) for place in places]


def test_sarif_points_at_the_faulty_line():
    sarif = sarif_of(record("run.json", "inlined twice"), "--baseline", record("old.json", "inlined"), "--source-root", ROOT)
    assert [f"{uri}:{line}" for uri, line in annotated(sarif)] == [f"tests/findings/{at(marker)}" for marker in ("suite_free", "suite_inlined")]
    results = sarif["runs"][0]["results"]
    assert [(result["ruleId"], result["level"], result["baselineState"]) for result in results] == [
        ("double-free", "error", "new"), ("lost", "note", "unchanged")]


def test_sarif_paths_are_relative_to_the_repository():
    path = Path(record("run.json", "inlined", program=rebuilt("repo/src #1"))).absolute()
    os.makedirs("repo/.git")
    os.makedirs("repo/build")
    uris = [annotated(sarif_of(path, cwd=directory))[0][0] for directory in ("repo", "repo/build", ".")]
    os.rename("repo", "checkout")
    assert set(uris) == {annotated(sarif_of(path, cwd="checkout"))[0][0]} == {"src%20%231/suite.c"}


@pytest.mark.parametrize("flag, option", [("-s", "--stacks=16"), ("-g", "--stacks=0")])
def test_sarif_names_the_program_where_the_line_is_unknown(flag, option):
    (result,) = sarif_of(record("run.json", "inlined", option, program=rebuilt("bin", flag)), "--source-root=.")["runs"][0]["results"]
    assert result["locations"] == [{"physicalLocation": {"artifactLocation": {"uri": "bin/suite", "uriBaseId": "%SRCROOT%"}}}]


@pytest.mark.skipif("SARIF_SCHEMA" not in os.environ, reason="scripts/test --all runs it where npm is present")
def test_sarif_is_valid():
    import jsonschema
    record("run.json", ALL + " {0}[a](1)\"\n")
    record("run.json", ALL, program=build("suite.c", "-s"))
    record("run.json", "two twice", "--stacks=0")
    for words in (["run.json"], ["run.json", "--baseline", record("old.json", "two")], [record("clean.json", "clean")]):
        jsonschema.validate(sarif_of(*words), json.loads(Path(os.environ["SARIF_SCHEMA"]).read_text()), format_checker=jsonschema.FormatChecker())


PROJECTS = {
    "CTest": ("CMakeLists.txt", "cmake_minimum_required(VERSION 3.21)\nproject(user C)\ninclude(CTest)\nadd_executable(suite suite.c)\n"
                                "add_test(NAME a COMMAND suite inlined)\nadd_test(NAME b COMMAND suite inlined twice)\nadd_test(NAME c COMMAND suite two)\n"),
    "Meson": ("meson.build", "project('user', 'c')\nsuite = executable('suite', 'suite.c')\n"
                             "test('a', suite, args: 'inlined')\ntest('b', suite, args: ['inlined', 'twice'])\ntest('c', suite, args: 'two')\n")}


@only_with_all
@pytest.mark.parametrize("tool", PROJECTS)
def test_recipe_in_the_manual(tool):
    manual = (ROOT / "docs/ci.md").read_text()
    recipe, accept = (re.search(rf"(?s)\n#+ {title}\n.*?```sh\n(.*?)```", manual)[1] for title in (tool, "The baseline"))
    Path(PROJECTS[tool][0]).write_text(PROJECTS[tool][1])
    shutil.copy(source("suite.c"), "suite.c")
    os.mkdir(".git")
    first = run("sh", "-ec", recipe, env=ON_PATH)
    assert first.returncode == 2 and "baseline.json" in first.stderr
    must("sh", "-ec", accept, env=ON_PATH)
    assert "4 findings in 3 processes: 0 new, 0 grown, 4 known" in must("sh", "-ec", recipe, env=ON_PATH)
    Path("suite.c").write_text("\n" + Path("suite.c").read_text().replace("two_lines();", "two_lines(), other_caller();", 2))
    worse = run("sh", "-ec", recipe, env=ON_PATH)
    assert worse.returncode == 23 and "1 new" in worse.stdout
    assert {uri for uri, line in annotated(json.loads(Path("builddir/dbgheap.sarif").read_text()))} == {"suite.c"}
    assert "other_caller" in Path("builddir/dbgheap.html").read_text()
