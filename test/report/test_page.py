"""The page and the picture of `dann check`."""

import os
import re
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import matplotlib
import numpy as np
import pytest
from support import edited, require_program

import dann_ros
from dann_ros.report import gain_table, plots, summary
from dann_ros.report.page import page
from dann_ros.report.picture import picture
from dann_ros.workflows.judging.check import judge

MARKUP = "</title></script><img src=x onerror=\"document.title='run'\">"

FORMULA = r"_$\oops{$ 台車"
"""Matplotlib would parse this as math, drop it from a legend, and warn of its glyphs."""

BROWSER_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def judgement(tmp_path_factory):
    """That of a cart-pole whose names are markup and a formula."""
    robot = edited(
        tmp_path_factory.mktemp("robot"),
        ('"hinge"', quoteattr(MARKUP)),
        ('"cartpole"', quoteattr(MARKUP)),
        ('"slider"', quoteattr(FORMULA)),
    )
    return judge(dann_ros.anneal(robot, radius=0.3), None, {}, "<b>gain</b>.yaml")


@pytest.fixture(scope="module")
def html(judgement):
    return page(judgement)


@pytest.fixture(scope="module")
def browser(html, tmp_path_factory):
    """Chromium, with the page open."""
    from selenium import webdriver

    folder = tmp_path_factory.mktemp("browser")
    (folder / "report.html").write_text(html, encoding="utf-8")

    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium")
    for flag in [*BROWSER_FLAGS, f"--user-data-dir={folder / 'profile'}"]:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})

    service = webdriver.ChromeService(require_program("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        browser.get((folder / "report.html").as_uri())
        yield browser


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def test_the_page_has_the_verdict_first_then_the_gain_and_every_chart(browser, judgement):
    assert texts(browser, "body > :first-child")[0].startswith("The gain holds")

    cells = [cell for row in gain_table.rows(judgement) for cell in row]
    assert texts(browser, "#gain th, #gain td") == cells

    sections = browser.find_elements("css selector", ".charts")
    counts = [len(section.find_elements("css selector", ":scope > svg")) for section in sections]
    assert counts == [2, 3, 3, 4, 2]  # Animations, recoveries, slices, sweeps and stages.


def test_names_stay_text(browser):
    assert browser.title == "dann check: <b>gain</b>.yaml"
    assert MARKUP in browser.find_element("tag name", "body").text
    assert not browser.find_elements("css selector", "img, b")

    chart_texts = texts(browser, "svg text")
    assert f"{FORMULA}/position" in chart_texts
    assert any(text.startswith("</title></script><img") for text in chart_texts)


def test_the_page_plays_and_loads_nothing(browser):
    from selenium.webdriver.support.wait import WebDriverWait

    def outlines():
        return browser.execute_script(
            "return [...document.querySelectorAll('[data-frames] polygon')]"
            ".map(polygon => polygon.getAttribute('points'))"
        )

    first = outlines()
    WebDriverWait(browser, 20).until(lambda _: outlines() != first)
    button = browser.find_element("id", "play")
    button.click()

    assert button.text == "Play"
    assert not browser.find_elements("css selector", "[src], [href]")
    messages = [entry["message"] for entry in browser.get_log("browser")]
    assert not [message for message in messages if "report.html" in message]


def test_ids_are_unique_and_every_reference_is_to_one_of_them(html):
    ids = Counter(re.findall(r' id="([^"]+)"', html))
    references = re.findall(r'href="([^"]+)"', html) + re.findall(r"url\(([^)]+)\)", html)

    assert max(ids.values()) == 1
    assert references
    assert set(references) <= {f"#{name}" for name in ids}


def test_axes_and_figures_carry_their_units(html, judgement):
    for label in ["time (s)", "error (m)", "error (rad)", "effort (N)", "cost (unitless)"]:
        assert f">{label}</text>" in html
    assert "/velocity (rad/s)</text>" in html  # The name before it is too long, and is cut.

    figures = {name: own for name, own, _ in summary.rows(judgement)}
    assert figures["basin (an estimate)"].endswith(" (SI)")
    assert figures["peak effort"].endswith(" N")
    assert figures["largest push survived"].endswith(" m/s or rad/s")


@pytest.mark.filterwarnings("error")
def test_the_picture_is_the_same_whatever_a_program_has_set_and_changes_no_setting(judgement):
    first = picture(judgement)

    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red"}):
        settings = matplotlib.rcParams.copy()
        second = picture(judgement)
        assert dict.__eq__(matplotlib.rcParams, settings)

    assert second == first
    titles = [text.text for text in ElementTree.fromstring(first).findall(".//{*}text")]
    assert "After the same push, LQR recovers" in titles


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("history", "chart_count"),
    [
        ([], 0),
        ([{"discount": 1}], 0),
        (["text"], 0),
        ([{"discount": [1, 2], "cost": 1}], 0),
        ([{"discount": 1, "cost": 0}], 2),
        ([{"discount": -1e308, "cost": 1e-308}, {"discount": 1e308, "cost": 1e308}], 2),
    ],
)
def test_a_history_that_was_edited_is_drawn_or_left_out(judgement, history, chart_count):
    gain = replace(judgement.gain, result={"stages": history})
    assert len(plots.stages(replace(judgement, gain=gain))) == chart_count


def test_a_slice_is_in_the_states_own_units_where_they_are_scaled():
    A = np.diag([1.2, 1.1])
    gain = dann_ros.anneal((A, np.eye(2)), effort_limit=100, scale=1000, radius=0.01)
    judgement = judge(gain, None, {})

    (chart,) = plots.basin_slices(judgement)

    # x' = 1.2 x + u can be held for |x| < 100 / 0.2, and the slice goes past that.
    assert judgement.contenders["gain"].basin.radius == pytest.approx(0.5, rel=0.02)
    assert "1000" in [text.text for text in chart.iter("text")]
    assert "divided by its scale" in summary.text(judgement)


def test_a_system_that_is_no_robot_is_checked_and_drawn_too(dann, tmp_path):
    dann_ros.anneal(([[1.2]], [[1.0]])).save(tmp_path / "gain.yaml")
    report = tmp_path / "report.html"
    drawn = tmp_path / "picture.svg"

    status, out, _ = dann("check", tmp_path / "gain.yaml", "--report", report, "--picture", drawn)

    assert status == 0
    assert "unbounded" in out
    assert "Discount by stage" in report.read_text(encoding="utf-8")
    assert "time (s)" in drawn.read_text(encoding="utf-8")
