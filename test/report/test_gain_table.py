"""The gain as `dann check` shows it."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
from support import CARTPOLE

import dann_ros
from dann_ros import Gain
from dann_ros.law import Signal
from dann_ros.law.state_feedback import StateFeedback
from dann_ros.report import gain_table
from dann_ros.workflows.judging.fitting import fit


def judged(gain, task=None):
    """Return the parts of a judgement that the table reads, without the work of judging."""
    plan, _ = fit(gain, task, {})
    return SimpleNamespace(gain=gain, conditions=SimpleNamespace(loop=plan.loop))


def cells_by_row(judgement):
    return {name: cells for name, *cells in gain_table.rows(judgement)}


def test_each_entry_of_an_annealed_gain_is_shown_with_its_unit(cartpole_gain):
    table = cells_by_row(judged(cartpole_gain))

    units = ["N per m", "N per rad", "N per m/s", "N per rad/s"]
    for state, entry, unit in zip(cartpole_gain.states, cartpole_gain.K[0], units, strict=True):
        number, shown_unit = table[state][0].split(maxsplit=1)
        assert float(number) == pytest.approx(entry, rel=1e-4)
        assert shown_unit == unit
    assert table["effort limit"][0] == "±20 N"


def test_a_gain_from_elsewhere_keeps_its_order_and_gets_the_robots_units():
    gain = Gain(
        states=["hinge/velocity", "hinge/position", "slider/velocity", "slider/position"],
        inputs=["hinge/effort", "slider/effort"],
        K=[[1, 2, 3, 4], [5, 6, 7, 8]],
        x0=[0, 0, 0, 0.5],
        period=0.02,
        effort_limit=[3, "inf"],
        envelope={"hinge/position": 1.5},
    )
    judgement = judged(gain, CARTPOLE)

    assert gain_table.rows(judgement) == [
        ["", "K to hinge/effort", "K to slider/effort", "x0", "envelope"],
        ["hinge/velocity", "1 N m per rad/s", "5 N per rad/s", "0 rad/s", "none"],
        ["hinge/position", "2 N m per rad", "6 N per rad", "0 rad", "±1.5 rad"],
        ["slider/velocity", "3 N m per m/s", "7 N per m/s", "0 m/s", "none"],
        ["slider/position", "4 N m per m", "8 N per m", "0.5 m", "none"],
        ["u0", "0 N m", "0 N", "", ""],
        ["effort limit", "±3 N m", "none", "", ""],
    ]
    assert "at a period of 0.02 s" in gain_table.caption(judgement)


def test_a_law_with_memory_gets_a_row_for_each_further_column(cartpole_gain, monkeypatch):
    def build_law_with_an_integral(ports):
        law = StateFeedback(ports)
        law.columns = [*ports.readings, Signal("slider/integral", unit="m s")]
        return law

    judgement = judged(cartpole_gain)
    monkeypatch.setattr("dann_ros.law.state_feedback.build", build_law_with_an_integral)
    judgement.gain = replace(cartpole_gain, K=[[1, 2, 3, 4, 5]])

    table = cells_by_row(judgement)

    assert table["hinge/velocity"] == ["4 N per rad/s", "0 rad/s", "none"]
    assert table["slider/integral"] == ["5 N per m s", "", ""]


def test_the_command_prints_the_gain_of_a_system_with_no_units_and_says_so(dann, tmp_path):
    gain = dann_ros.anneal(([[1.2]], [[1.0]]))
    gain.save(tmp_path / "gain.yaml")

    _, out, _ = dann("check", tmp_path / "gain.yaml")

    entry = re.search(r"^x0 +(\S+) +0 +none$", out, re.MULTILINE)[1]
    assert float(entry) == pytest.approx(gain.K[0, 0], rel=1e-4)
    assert "in the system's own units" in out
