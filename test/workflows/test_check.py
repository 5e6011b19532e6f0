"""Widening, training on delay and spread, `dann check`, and its report."""

import json
import os
from dataclasses import replace

import control
import numpy as np
import pytest
from references import PlainBullet, appendix_step, balance_cartpole, linear_cost, riccati
from support import CARTPOLE, edited, require_program

import dann_ros
from dann_ros import Gain
from dann_ros.numerics.sampling import normalized
from dann_ros.report import page as report
from dann_ros.systems.paper import PaperCartpole
from dann_ros.workflows.check import judge

DELAY = 7


def caught(states):
    return np.abs(states[:, 1]).max() < 1.5 and np.linalg.norm(states[-1]) < 0.01


@pytest.mark.parametrize(("factor", "radius"), [(3, 1.2), (np.inf, 1.35)])
@pytest.mark.slow
def test_widening_the_papers_cartpole_keeps_its_cost_and_recovers_from_fresh_directions(
    factor, radius
):
    gain = dann_ros.anneal("paper", widen=factor)
    model = *PaperCartpole().linearization, 0.05 * np.eye(4), 0.05 * np.eye(1)
    assert linear_cost(*model, gain.K) <= factor * riccati(*model)[1] * (1 + 1e-6)
    assert gain.result["basin"] >= radius
    x = radius * normalized(np.random.default_rng(5).normal(size=(2000, 4)))
    for _ in range(1500):
        x = appendix_step(x, gain(x))
    assert np.linalg.norm(x, axis=1).max() < 0.02


def test_at_a_delay_where_lqr_falls_a_gain_trained_with_it_holds_in_pybullet_and_over_topics(
    stacks, tmp_path
):
    gains = {"trained": dann_ros.anneal("cartpole", delay=DELAY), "lqr": dann_ros.lqr("cartpole")}
    held, fallen = (balance_cartpole(gain, [0, 0.2, 0, 0], 15, DELAY) for gain in gains.values())
    assert caught(held) and np.abs(fallen[:, 1]).max() > 1.5
    for name, gain in gains.items():
        stack = stacks()
        replace(gain, envelope={"hinge/position": 1.5}).save(tmp_path / f"{name}.yaml")
        stack.start("plant", task="cartpole", delay=DELAY, lock_step=True, publish_clock=True)
        stack.start("controller", gain_file=tmp_path / f"{name}.yaml", use_sim_time=True)
        stack.balanced() if name == "trained" else stack.says("controller", "from the pose")
        assert stack.stop("plant") == 0


def test_with_masses_at_which_lqr_falls_a_gain_trained_on_their_spread_holds(tmp_path):
    task = {"period": 0.05, "r": 0.007, "effort_limit": 100}
    trained, lqr = (
        dann_ros.anneal("cartpole", spread={"mass": 0.75}, **task),
        dann_ros.lqr("cartpole", **task),
    )
    quarter = (
        ('mass value="0.2"', 'mass value="0.05"'),
        ('mass value="1"', 'mass value="0.25"'),
        ("0.010678", "0.00267"),
    )
    light = edited(tmp_path, *quarter)
    held, fallen = (
        balance_cartpole(gain, [0, 0.2, 0, 0], 20, path=light) for gain in (trained, lqr)
    )
    assert caught(held) and np.abs(fallen[:, 1]).max() > 1.5


@pytest.fixture(scope="module")
def judgement(tmp_path_factory):
    """Of a cart-pole whose names are markup."""
    name = "&lt;/title&gt;&lt;/script&gt;&lt;img src=x onerror=&quot;document.title='run'&quot;&gt;"
    robot = edited(
        tmp_path_factory.mktemp("robot"), ('"hinge"', f'"{name}"'), ('"cartpole"', f'"{name}"')
    )
    return judge(dann_ros.anneal(robot, radius=0.3), None, {}, "<b>gain</b>.yaml")


def test_the_figures_agree_with_python_control_and_plain_pybullet(judgement):
    gain, figures = judgement.gain, judgement.to_dict()
    own, start = figures["gain"], list(figures["conditions"]["start"].values())
    assert figures["holds"]
    assert figures["lqr"].keys() == own.keys()
    with PlainBullet(CARTPOLE, ["slider", "hinge"], 0.0025) as plain:
        one = np.array([plain.step(row[:4], [row[4], 0]) for row in 1e-6 * np.eye(5)]).T / 1e-6
    both = np.linalg.matrix_power(np.vstack([one, np.eye(1, 5, 4)]), 4)
    A, B = both[:4, :4], both[:4, 4:]
    assert np.hypot(*np.transpose(own["poles"])) == pytest.approx(
        sorted(np.abs(np.linalg.eigvals(A - B @ gain.K)))[::-1]
    )
    loop = control.frd(control.ss(A, B, gain.K, 0, 0.01), np.geomspace(0.1, 314, 4000))
    gains, phases = control.stability_margins(loop, returnall=True)[:2]
    assert own["phase_margin"] == pytest.approx(np.abs(phases).min(), abs=0.1)
    assert own["gain_margin"][0] == pytest.approx(gains[gains < 1].max(), rel=1e-2)

    states = balance_cartpole(gain, start, 6)
    sizes = np.linalg.norm(states, axis=1)
    assert own["settling_time"] == pytest.approx(
        0.01 * (np.flatnonzero(sizes > 0.02 * sizes[0])[-1] + 1)
    )
    assert own["peak_effort"]["slider/effort"] == pytest.approx(np.abs(gain(states)).max())
    worst, delay = (
        own["basin"] * np.array(list(own["worst_direction"].values())),
        int(own["survives"]["delay"]["largest"]),
    )
    assert [caught(balance_cartpole(gain, share * worst, 6)) for share in (0.99, 1.02)] == [
        True,
        False,
    ]
    assert [
        np.linalg.norm(balance_cartpole(gain, start, 6, each)[-1]) < 5e-4
        for each in (delay, delay + 1)
    ] == [
        True,
        False,
    ]
    push = own["survives"]["push"]["largest"]
    assert [
        all(caught(balance_cartpole(gain, share * push * kick, 6)) for kick in np.eye(4)[2:])
        for share in (1, 1.05)
    ] == [True, False]


def test_the_report_plays_in_a_browser_loads_nothing_and_keeps_names_as_text(judgement, tmp_path):
    from selenium import webdriver
    from selenium.webdriver.support.wait import WebDriverWait

    (tmp_path / "report.html").write_text(report.page(judgement), encoding="utf-8")
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium")
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    for flag in [
        "--headless",
        *quiet,
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(
        options, webdriver.ChromeService(require_program("chromedriver"))
    ) as browser:
        browser.get((tmp_path / "report.html").as_uri())
        assert browser.find_element("css selector", "body > :first-child").text.startswith(
            "The gain holds"
        )
        assert browser.title == "dann check: <b>gain</b>.yaml"
        assert "</script><img src=x" in browser.find_element("tag name", "body").text
        assert not browser.find_elements("css selector", "img, b, [src], [href]")
        assert len(browser.find_elements("css selector", ".charts > svg")) == 2 + 3 + 3 + 4 + 2

        def outlines():
            return browser.execute_script(
                "return [...document.querySelectorAll('[data-frames] polygon')].map(p => p.getAttribute('points'))"
            )

        first = outlines()
        WebDriverWait(browser, 20).until(lambda _: outlines() != first)
        browser.find_element("id", "play").click()
        assert browser.find_element("id", "play").text == "Play"
        assert [
            entry for entry in browser.get_log("browser") if "report.html" in entry["message"]
        ] == []


def test_a_foreign_gain_in_another_order_is_checked_on_a_bare_urdf_and_a_bad_one_exits_1(
    dann, tmp_path
):
    states = ["hinge/velocity", "hinge/position", "slider/velocity", "slider/position"]
    gain = Gain(states=states, inputs="slider/effort", K=[-18, -82, -17, -20], period=0.02)
    for scale, expected in ((1, 0), (0.05, 1)):
        replace(gain, K=scale * gain.K).save(tmp_path / "gain.yaml")
        status, out, _ = dann(
            "check",
            tmp_path / "gain.yaml",
            "--task",
            CARTPOLE,
            "--json",
            "--picture",
            tmp_path / "p.svg",
        )
        assert (status, json.loads(out)["holds"], json.loads(out)["lqr"]["holds"]) == (
            expected,
            not expected,
            True,
        )


def test_a_system_that_is_no_robot_is_checked_and_reported_too(dann, tmp_path):
    dann_ros.anneal(([[1.2]], [[1.0]])).save(tmp_path / "gain.yaml")
    status, out, _ = dann("check", tmp_path / "gain.yaml", "--report", tmp_path / "report.html")
    assert (
        status,
        "unbounded" in out,
        "Discount by stage" in (tmp_path / "report.html").read_text(),
    ) == (
        0,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("changes", "task", "message"),
    [
        ({"task": {}}, None, "holds no robot or system"),
        ({}, "furuta", "does not fit .*furuta.yaml: it names slider/position"),
        ({}, "paper", "its period is 0.01 s, and the task's 0.05 s"),
        ({"x0": [0, 0.3, 0, 0]}, None, "its x0 has hinge/position at 0.3"),
        ({"u0": [2]}, None, "its u0 has slider/effort at 2"),
        ({"inputs": ["hinge/effort"]}, "cartpole", "its inputs are hinge/effort"),
    ],
)
def test_a_gain_that_does_not_fit_gets_a_clear_error(cartpole_gain, changes, task, message):
    with pytest.raises(dann_ros.InputError, match=message):
        dann_ros.check(replace(cartpole_gain, **changes), task)
