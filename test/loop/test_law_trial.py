"""A newcomer's mistakes in a law are named before the law is trained or checked."""

import re
import sys
from dataclasses import replace
from types import ModuleType

import pytest
from support import ROOT

from dann_ros.law.choice import LawChoice
from dann_ros.loop.build import build_loop
from dann_ros.loop.law_trial import BrokenLawError
from dann_ros.settings import kinds
from dann_ros.settings.declarations import SETTINGS, Setting
from dann_ros.systems.build import load

DESIGN = (ROOT / "docs/design.md").read_text()
BLOCKS = re.findall(r"```python\n(.*?)```", DESIGN, re.DOTALL)
(EXAMPLE,) = [block for block in BLOCKS if "class SlewLimited" in block]

START = "xp.constant(self.ports.u0, like=readings)"
FEEDBACK = "xp.feedback(K, error)"
FINAL_CLIP = "xp.clip(memory + change, ports.lowest, ports.highest)"
WITH_MEMORY_COLUMN = ("] = ports.readings", "] = [*ports.readings, *self.memory]")


@pytest.fixture
def law_with(monkeypatch):
    """Return a function that builds the guide's law on the cart-pole, with each (old, new) made."""
    task, system = load("cartpole", {})
    loop = build_loop(system, task)

    def build(*changes):
        source = EXAMPLE
        for old, new in changes:
            assert source.count(old) == 1
            source = source.replace(old, new)
        module = ModuleType("dann_ros.law.slew")
        module.__package__ = "dann_ros.law"
        exec(source, vars(module))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        setting = Setting("slew", None, kinds.real(0, 1e9), "", "", False, law="slew")
        monkeypatch.setitem(SETTINGS, "slew", setting)
        return replace(loop, choice=LawChoice.of_settings({"slew": 2000})).law

    return build


def test_the_guides_law_passes_with_and_without_a_column_for_its_memory(law_with):
    on_memory = (FEEDBACK, "xp.feedback(K, xp.join([error, memory - ports.u0]))")

    assert len(law_with().columns) == 4
    assert len(law_with(WITH_MEMORY_COLUMN, on_memory).columns) == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([("readings - reference", "readings")], "Subtract"),
        ([(FINAL_CLIP, "memory + change")], "must clip"),
        ([(START, f"{START} + 1")], "at zero at rest"),
        ([(START, "np.zeros(1)")], "needs xp.constant"),
        ([(FEEDBACK, "xp.feedback(K, xp.join([error, memory]))")], "4 signals in `columns`"),
        ([("for command in ports.commands", "for command in ports.readings")], "in `memory`"),
        ([("return command, command", "return command, readings")], "memory from step"),
        ([(FEEDBACK, f"{FEEDBACK} - {FEEDBACK}")], "exactly once"),
        ([(FINAL_CLIP, FINAL_CLIP.replace("xp", "np"))], "xp.clip for np.clip"),
        ([(FEEDBACK, f"np.exp(memory) * {FEEDBACK}")], "no NumPy function"),
        ([("wanted - memory,", "wanted if wanted[..., 0] > 0 else memory,")], "xp.where for `if`"),
    ],
)
def test_a_broken_rule_is_named(law_with, changes, message):
    with pytest.raises(BrokenLawError, match=message):
        law_with(*changes)


def test_a_laws_setting_must_be_off_by_default():
    with pytest.raises(TypeError, match="slew must default to None"):
        Setting("slew", 0.05, kinds.real(0, 1), "", "", False, law="slew")


def test_the_package_has_a_setting_for_each_law_and_a_law_for_each_setting():
    folder = ROOT / "dann_ros" / "law"
    laws = {path.stem for path in folder.glob("*.py") if "\ndef build(" in path.read_text()}

    assert laws == {setting.law for setting in SETTINGS.values() if setting.law}
