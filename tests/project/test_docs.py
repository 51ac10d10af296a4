"""The manual's transcripts are real, and its links lead somewhere."""
import re
from pathlib import Path

import pytest

from support import BUILD, ON_PATH, ROOT, run

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TRANSCRIPTS = [transcript.splitlines() for page in PAGES for block in re.findall(r"```console\n(.*?)```", page.read_text(), re.S)
               for transcript in re.split(r"^\$ ", block, flags=re.M)[1:]]


def comparable(line):
    return re.sub(r"0x\w+|^#\d+", "", " ".join(line.split()))


@pytest.mark.parametrize("lines", TRANSCRIPTS, ids=lambda lines: lines[0])
def test_transcript_is_an_excerpt_of_the_output(lines):
    Path("build").symlink_to(BUILD)
    Path("examples").symlink_to(ROOT / "examples")
    output = run("sh", "-c", f"exec 2>&1; {lines[0]}", env=ON_PATH).stdout
    remaining = map(comparable, output.splitlines())
    assert all(comparable(line) in remaining for line in lines[1:] if line), output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = (page.parent / (path or page.name)).read_text()
        headings = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", target, re.M)]
        assert not anchor or anchor in headings
