"""Swing-ups: how long they take to plan, and how often and how soon they raise a robot."""

import math
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import numpy as np

import dann_ros
from dann_ros import Gain
from dann_ros.analysis.rising import ROBOTS, rise, unavoidable_stops
from dann_ros.loop.batch import Batch
from dann_ros.swing import search
from dann_ros.swing.problem import Problem
from dann_ros.workflows.judging.fitting import fit
from dann_ros.workflows.train.swing_up import problem_of

from .measure import run_dann, set_options
from .mujoco_rig import Rig
from .subjects import PUBLIC, SHIPPED, Subject
from .table import heading, row

DFKI = {
    f"{name}, 6 N m": Subject(subject.source, subject.settings | {"effort_limit": 6})
    for name, subject in PUBLIC.items()
    if name.startswith("dfki")
}

SUBJECTS = SHIPPED | PUBLIC | {n: Subject(n, {}) for n in ("lab_cartpole", "lab_furuta")}

DFKI_LINKS = np.array([0.2, 0.3])
DFKI_HEIGHT = 0.45
"""In m."""


def problem_for(gain: Gain) -> Problem:
    """Return the swing-up problem of a gain's own task."""
    return problem_of(fit(gain, None, {})[0])


def demanding(problem: Problem) -> Batch:
    """Return hanging robots whose links are each 10% light or heavy, and all one period late."""
    rng = np.random.default_rng(1)
    batch = problem.hanging(ROBOTS, rng)
    assert batch.builds is not None
    masses = rng.choice([0.9, 1.1], (ROBOTS, problem.joints))
    parameters = problem.system.parameters
    chosen = parameters.scaled(mass=masses, late=1.0)
    for kind in ("mass", "inertia", "delay"):
        batch.builds[:, parameters.columns(kind)] = chosen[:, parameters.columns(kind)]
    return batch


def rises_in_mujoco(gain: Gain, mass: float, extra_delay: int) -> bool:
    """Return whether one swing raises the robot, and it then balances until the end."""
    assert gain.swing_settings is not None
    rig = Rig(gain, mass=mass, extra_delay=extra_delay)
    rig.place(gain.swing_settings.rest)
    seconds = gain.swing_settings.swing_limit + 3
    _, modes = rig.swing(gain.start(), seconds)
    is_whole = len(modes) >= seconds / gain.period
    return (
        is_whole
        and "balancing" in modes
        and set(modes[modes.index("balancing") :]) == {"balancing"}
    )


def tip_time(errors: np.ndarray, period: float) -> float:
    """Return when a DFKI pendulum's tip is above its line for good, in s."""
    is_low = np.cos(np.cumsum(errors[:, :2], axis=1)) @ DFKI_LINKS <= DFKI_HEIGHT
    return math.inf if is_low[-1] else period * float(np.flatnonzero(is_low)[-1] + 1)


def trials(path: Path) -> list[str]:
    """Return the cells of one robot's row that follow its planning time."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    gain = Gain.load(path)
    if gain.swing_settings is None:
        return [gain.result["swing_up"]["failure"]]
    problem = problem_for(gain)
    hanging = rise(gain, problem, demanding(problem), most_tries=1).summary()

    batch = problem.anywhere(ROBOTS, np.random.default_rng(2))
    anywhere = rise(gain, problem, batch)
    is_possible = ~unavoidable_stops(problem, batch, anywhere)
    in_mujoco = [rises_in_mujoco(gain, *each) for each in product((0.9, 1.0, 1.1), (0, 1))]
    return [
        f"{hanging['first_try']}",
        f"{hanging['median_seconds']:.2f}, {hanging['longest_seconds']:.2f}",
        f"{sum(in_mujoco)}",
        f"{anywhere.is_up.sum()} of {is_possible.sum()}",
        f"{anywhere.stops[is_possible].any(axis=1).sum()}",
        f"{anywhere.summary()['median_seconds']:.1f}",
    ]


def as_on_the_leaderboard(subject: Subject) -> Subject:
    """Return a DFKI robot as RealAIGym simulates it: at 500 Hz, and with lighter links.

    Its model takes each inertia about the joint. The URDF has the same numbers about the centres.
    """
    robot = ElementTree.parse(subject.source).getroot()
    for link in ("Link1", "Link2"):
        parts = {part.tag: part for part in robot.findall(f"link[@name='{link}']/inertial/*")}
        arm = float(parts["origin"].attrib["xyz"].split()[2])
        moment = (
            float(parts["inertia"].attrib["ixx"]) - float(parts["mass"].attrib["value"]) * arm**2
        )
        parts["inertia"].attrib |= dict.fromkeys(("ixx", "iyy", "izz"), str(moment))
    text = ElementTree.tostring(robot, encoding="unicode")
    return Subject(text, subject.settings | {"period": 0.002})


def dfki_row(subject: Subject) -> list[object]:
    """Return the time for RealAIGym's task, and first tries with and without policy gradient."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    gain = dann_ros.anneal(subject.source, swing_up=True, **subject.settings)
    with mock.patch.object(search, "refined", lambda tracker, *_: tracker):
        plain = dann_ros.anneal(subject.source, swing_up=True, **subject.settings)

    problem = problem_for(gain)
    nominal = rise(gain, problem, Batch(problem.rest[None])).errors
    rig = Rig(gain)
    rig.place(problem.rest)
    in_mujoco, _ = rig.swing(gain.start(), 10)
    times = [f"{tip_time(run, gain.period):.2f}" for run in (nominal, in_mujoco)]
    first_tries = [
        rise(each, problem, demanding(problem), 1).at_first_try.sum() if each.swing_settings else 0
        for each in (gain, plain)
    ]
    return [*times, *first_tries]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    heading(
        "robot",
        "cold (s), of 30 allowed",
        f"first try, of {ROBOTS}",
        "median and longest (s)",
        "in MuJoCo, of 6",
        "up from random states",
        "avoidable stops",
        "their median (s)",
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{index}.yaml") for index, name in enumerate(SUBJECTS)}
        seconds = {}
        for name, (source, settings) in SUBJECTS.items():
            options = set_options(settings | {"swing_up": True})
            seconds[name] = run_dann("anneal", source, *options, "-o", paths[name]).seconds

        with ProcessPoolExecutor() as pool:
            for name, cells in zip(paths, pool.map(trials, paths.values()), strict=True):
                row(name, f"{seconds[name]:.1f}", *cells)

    print()
    heading("robot", "tip up for good (s)", "in MuJoCo", "first try", "under plain TVLQR")
    subjects = DFKI | {f"{name}, as there": as_on_the_leaderboard(DFKI[name]) for name in DFKI}
    with ProcessPoolExecutor() as pool:
        for name, figures in zip(subjects, pool.map(dfki_row, subjects.values()), strict=True):
            row(name, *figures)
