"""The HTML page: its markup, and its behaviour in a real Chromium."""
import os
import re
import shutil
from pathlib import Path

import pytest

import fixture
from support import case, dbgheap, must, only_with_all

HOSTILE = "<img src=x onerror=alert(1)><!--<script>&\"'"


def page_of(*words):
    dbgheap("run", "--html=page.html", *words)
    return Path("page.html").read_text()


def test_cut_stacks_join_one_tower():
    boxes = re.findall(r'title="(\w+): (\d+) bytes', page_of(*case("lose_at_many_depths")))
    assert [(name, int(size)) for name, size in boxes if name in ("main", "descend", "allocate")] == [("main", 4000), ("descend", 4000), ("allocate", 4000)]


def test_cut_stacks_without_a_known_root_join_too():
    boxes = re.findall(r'title="([^:]+): (\d+) bytes', page_of("--stacks=4", *case("lose_at_many_depths")))
    assert [name for name, size in boxes].count("allocate") == 1


def test_site_is_the_caller_of_an_allocator_module():
    Path("zmalloc.c").write_text("void *ztrymalloc_usable(long size) { return __builtin_malloc(size); }\n")
    Path("main.c").write_text("void *ztrymalloc_usable(long);\nint main() { for (int i = 0; i < 9; i++) ztrymalloc_usable(1); }\n")
    must("gcc", "-g", "zmalloc.c", "main.c")
    assert "<span>main main.c:2</span>" in page_of("./a.out")


def test_chart_shows_each_phase_by_its_stack():
    page = page_of("--peak", *case("grow_in_two_phases"))
    assert re.findall(r'class="s\d"><summary>up to (\S+) MiB <span>(\w+)', page) == [("3.9", "late_phase"), ("2", "early_phase")]
    assert all(label in page for label in (">live bytes<", ">time, in heap calls<", ">1 MiB<", ">peak, 3.9 MiB<"))


@pytest.fixture(scope="module")
def chromium():
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ["--headless", "--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--window-size=1300,900",
                 *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield driver


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, path="page.html", scripts=True, scheme="light"):
        self.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]})
        self.driver.get(Path(path).absolute().as_uri())

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        """Of the elements that are shown."""
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility()).map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def press(self, *keys):
        """Returns the text of what then has the focus."""
        from selenium.webdriver import Keys
        for key in keys:
            self.driver.switch_to.active_element.send_keys(getattr(Keys, key, key))
        return self.driver.switch_to.active_element.text


@pytest.fixture
def browser(chromium):
    yield Browser(chromium)
    assert not chromium.get_log("browser")


@only_with_all
def test_search_and_unfold_among_ten_thousand_findings(browser):
    page_of(*case("lose_from_many_stacks"))
    browser.open()
    assert browser.texts("#findings output") == ["10,000 of 10,000"] and len(browser.texts("#findings summary")) < 100 and len(browser.texts(".box")) < 2000
    browser.press("/", "first_0 second_0 third_0 fourth_1")
    assert browser.texts("#findings output") == ["1 of 10,000"] and browser.texts("#findings code") == []
    assert "9 bytes in 1 block lost" in browser.press("TAB", "TAB", "TAB", "ENTER")
    assert "sink = malloc(size);" in browser.texts("#findings code")[0]


@only_with_all
def test_flame_graph_by_keyboard(browser):
    page_of(*case("lose_from_many_stacks"))
    browser.open()
    browser.find("#flame-graph input").send_keys("second_9")
    assert browser.texts(".box.match") == ["second_9"] * 10 and "11.7%" in browser.find("#flame-graph output").text
    assert browser.press("TAB", "TAB", *["DOWN"] * 4, "RIGHT", "ENTER") == "first_8"
    assert "first_9" not in browser.texts(".box") and "1,000 blocks" in browser.find("#flame-status").text
    assert browser.press("ESCAPE") == "all blocks" and "first_9" in browser.texts(".box")
    browser.find("[aria-pressed]").send_keys(" ")
    assert browser.press("TAB", "DOWN") == "allocate" and browser.press("DOWN") == "fourth_9"
    assert "11.7%" in browser.find("#flame-graph output").text


@only_with_all
def test_without_scripts_and_in_the_dark(browser):
    page_of("--peak", fixture.program(), "overflow", "exit")
    colours = set()
    for scheme in ("light", "dark"):
        browser.open(scripts=False, scheme=scheme)
        colours.add(browser.find("body").value_of_css_property("background-color"))
        assert all(words in browser.find("body").text for words in ("heap overflow", "203 bytes in 2 blocks lost", "all blocks", "time, in heap calls"))
        assert not browser.driver.find_elements("css selector", "input, button")
    assert len(colours) == 2


@only_with_all
def test_text_of_the_program_stays_text(browser):
    os.mkdir("<")
    name = shutil.copy(fixture.program("-s"), f"./</script>{HOSTILE}")
    dbgheap("run", "--html=run.html", "--json=run.json", "--children", "sh", "-c", '"$@"; true', "sh", name, "overflow", "</script>", "exit")
    dbgheap("report", "--html=report.html", "run.json")
    with fixture.running("overflow", path=name) as process:
        for verb in ("top", "leaks"):
            dbgheap(verb, "--html", f"{verb}.html", "--pid", process.pid)
    for path in ("run.html", "report.html", "top.html", "leaks.html"):
        browser.open(path)
        assert not browser.driver.find_elements("css selector", "img, link, body script:not([type])")
        assert HOSTILE in browser.find("#findings").text and (path == "run.html" or any(HOSTILE in text for text in browser.texts(".box")))


def test_top_adds_types_and_owners():
    with fixture.running() as process:
        dbgheap("top", "--html", "page.html", "--pid", process.pid)
    sections = dict(re.findall(r'(?s)<section id="([\w-]+)">(.*?)</section>', Path("page.html").read_text()))
    assert "shapes::Circle" in sections["types"] and "registry" in sections["owners"]
    assert sections["owners"].count("<details") == sections["owners"].count("</details>") > 0
