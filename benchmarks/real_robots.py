"""Robots with drives, encoders, friction and delay, judged in MuJoCo."""

import json
import tempfile
import time
import timeit
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

import dann_ros
from dann_ros import Gain
from dann_ros.loop.linear import LinearLoop
from dann_ros.numerics.sampling import directions
from dann_ros.systems.build import load
from dann_ros.workflows.design.separation import noise_cost
from dann_ros.workflows.judging.entries import entries_for
from dann_ros.workflows.record import make_gain

from .measure import cold_and_warm
from .mujoco_rig import Array, Rig
from .subjects import ARMS, PUBLIC, SHARED, SHIPPED
from .table import at_least, at_most, heading, row

REST_RUNS = 12
"""Each has its own error of the hinge's zero, from one end of its range to the other."""

COUNTS = 2400

PULLEY = 0.075
"""A cart's travel in one turn of its encoder, in m."""

COST_STARTS = 64

BASIN_DIRECTIONS = 24
"""MuJoCo confirms a basin on the model's weakest directions and on this many others."""


def beside_lqg(gain: Gain) -> dict[str, tuple[Gain, Any]]:
    """Return the gain and LQG as `dann check` has them, each with its plan.

    Both engage wherever they are held, so that a basin is the law's own and not its guard's.
    """
    gains = {}
    for name, (plan, K) in entries_for(gain, None, {}).items():
        guard = plan.loop.properties.guard(1e3, plan.loop.scale, plan.loop.delay)
        gains[name] = (make_gain(plan, K, gain.result, gain.envelope, guard=guard), plan)
    return gains


def at_rest(gain: Gain, **variant: Any) -> Array:
    """Return each run's mean and hunting in mm, and its chatter, over the last 20 s of 40."""
    figures = []
    for seed, offset in enumerate(np.linspace(-1, 1, REST_RUNS).tolist()):
        rig = Rig(gain, offset=offset, seed=seed, **variant)
        run = rig.run(gain.start(), np.array([0, 0.05, 0, 0]), 40)
        late = len(run.errors) // 2
        cart = 1000 * run.errors[late:, 0]
        chatter = np.sqrt(np.mean(np.diff(run.commands[late:, 0]) ** 2))
        figures.append(
            [np.inf] * 3 if run.has_fallen else [abs(cart.mean()), np.ptp(cart), chatter]
        )
    return np.array(figures)


def lab_cartpole() -> None:
    """Print how still the laboratory cart-pole stands, with its DC motor and with a stepper."""
    heading("work", "median, and LQG's median and worst", "worst run", "target")
    drives = {"lab cart-pole": {}, "with a stepper": {"drives": {"slider": "velocity"}}}
    for (name, settings), hunting in zip(drives.items(), (6, 3), strict=True):
        gain = dann_ros.anneal("lab_cartpole", **settings)
        ours = at_rest(gain)
        lqg = at_rest(beside_lqg(gain)["lqg"][0])
        targets = [("mean", 1, " mm"), ("hunting", hunting, " mm"), ("chatter", 0.4, " V")]
        for index, (figure, target, unit) in enumerate(targets[: 2 if settings else 3]):
            others = (np.median(ours[:, index]), np.median(lqg[:, index]), lqg[:, index].max())
            measured = ", ".join(f"{other:.3g}" for other in others)
            at_most(f"{name}: {figure}", measured, ours[:, index].max(), target, unit)

        if not settings:
            for friction in (0.5, 1.5):
                _, worst, chatter = at_rest(gain, friction=friction).max(axis=0)
                row(f"friction x{friction}", "", f"{worst:.3g} mm, {chatter:.3g} V", "")


def panda() -> None:
    """Print where the tool ends, and how far it dips, under a load that the law was not told of."""
    source, settings = ARMS["Franka Panda"]
    began = time.perf_counter()
    gain = dann_ros.anneal(source, **settings, integral=settings["actuated"])
    seconds = time.perf_counter() - began

    rig = Rig(gain, payload=("panda_link7", 3.0))
    at_pose = np.zeros(len(gain.states))
    rig.place(at_pose)
    tool = rig.link_position("panda_link7")
    run = rig.run(gain.start(), at_pose, 10)
    distances = []
    for error in run.errors:
        rig.place(error)
        distances.append(1000 * float(np.linalg.norm(rig.link_position("panda_link7") - tool)))
    measured = f"dips {max(distances):.0f} mm first; annealed in {seconds:.0f} s"
    at_most("Panda with 3 kg, after 10 s", measured, distances[-1], 1, " mm")


def times() -> None:
    """Print the time of an anneal, and that of one step of its law beside a static gain's."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gain.yaml")
        plain = cold_and_warm("anneal", "cartpole", "-o", path)
        static = Gain.load(path)
        lab = cold_and_warm("anneal", "lab_cartpole", "-o", path)
        compensator = Gain.load(path)
    measured = (
        f"cold {lab.cold_seconds:.1f} s; {lab.warm_seconds / plain.warm_seconds:.1f}x cartpole"
    )
    at_most("dann anneal lab_cartpole, warm", measured, lab.warm_seconds, 10, " s")

    microseconds = []
    for gain in (compensator, static):
        law = gain.start()
        readings = dict.fromkeys(gain.readings, 0.0)
        best = min(timeit.repeat(lambda law=law, x=readings: law.step(x), number=2000, repeat=5))
        microseconds.append(1e6 * best / 2000)
    measured = f"{microseconds[0]:.0f} µs, and {microseconds[1]:.0f} µs for a static gain"
    row("one step of the law", measured, f"{microseconds[0] / microseconds[1]:.2f}x", "")


def recovers(gain: Gain, criterion: Any, start: Array, seed: int) -> bool:
    """Return whether a start recovers in MuJoCo."""
    run = Rig(gain, seed=seed).run(gain.start(), start, criterion.deadline)
    last_quarter = run.errors[-len(run.errors) // 4 :]
    return not run.has_fallen and np.linalg.norm(last_quarter, axis=1).max() < criterion.tolerance


def basin(gain: Gain, plan: Any) -> float:
    """Return the basin on the model, shrunk until MuJoCo recovers from its edge too."""
    with closing(plan.basin_search()) as search:
        found = search.basin(gain.K, count=1000, precision=3e-3)
    others = directions(BASIN_DIRECTIONS, len(gain.states), np.random.default_rng(0))

    radius = found.radius
    for seed, direction in enumerate([*found.weakest[:4], *others]):
        while not recovers(gain, plan.criterion, radius * direction, seed):
            radius *= 0.98 if radius > 0.7 * found.radius else 0.85
            if radius < 0.05 * found.radius:
                return 0.0
    return float(radius)


def costs(gain: Gain, plan: Any, starts: Array) -> Array:
    """Return each start's cost in MuJoCo, with the recorded terms and horizon; NaN for a fall."""
    loop = plan.loop
    results = []
    for seed, start in enumerate(starts):
        run = Rig(gain, seed=seed).run(gain.start(), start, gain.task["horizon"] * gain.period)
        commands = run.commands - gain.u0
        changes = np.diff(commands, axis=0, prepend=0)
        cost = np.vdot(run.errors @ loop.Q, run.errors) + np.vdot(commands @ loop.R, commands)
        results.append(
            np.nan if run.has_fallen else cost + (changes**2 @ loop.change_weights).sum()
        )
    return np.array(results)


def thirteen_robots() -> None:
    """Print each robot with encoders and one period of delay, beside LQG."""
    heading("robot", "time (s)", "cost / LQG's", "falls", "basin", "LQG's", "ratio", "bears")
    cost_ratios = []
    basin_ratios = []
    for name, (source, settings) in (SHIPPED | PUBLIC).items():
        units = load(source, settings)[1].joint_units
        sensors = {
            joint: {"counts": COUNTS} if unit == "rad" else {"resolution": PULLEY / COUNTS}
            for joint, unit in units.items()
        }
        began = time.perf_counter()
        gain = dann_ros.anneal(source, **settings, sensors=sensors, delay=1)
        seconds = time.perf_counter() - began

        pairs = beside_lqg(gain).values()
        ours, theirs = (basin(*pair) for pair in pairs)
        radius = min([gain.task["radius"], *(0.9 * each for each in (ours, theirs) if each)])
        starts = radius * directions(COST_STARTS, len(gain.states), np.random.default_rng(1))
        our_costs, their_costs = (costs(*pair, starts) for pair in pairs)
        both = np.isfinite(our_costs + their_costs)

        cost_ratios.append(our_costs[both].sum() / their_costs[both].sum())
        basin_ratios.append(ours / theirs if theirs else np.inf)
        row(
            name,
            f"{seconds:.0f}",
            f"{cost_ratios[-1]:.3f}",
            f"{np.isnan(our_costs).sum()}, {np.isnan(their_costs).sum()}",
            f"{ours:.3f}",
            f"{theirs:.3f}",
            f"{basin_ratios[-1]:.2f}",
            ", ".join(f"{kind} {width:g}" for kind, width in gain.result["check"]["bears"].items()),
        )
    print()
    heading("work", "", "figure", "target")
    at_most("the worst cost", "", max(cost_ratios), 1.1)
    at_least("the median basin", "the goal is 1.2x", float(np.median(basin_ratios)), 1.0)


def linear_outputs() -> None:
    """Print each public linear system, measured through as few of its first states as will do."""
    ratios = ("cost / LQG's", "cost of noise / LQG's", "cost / all measured")
    heading("system", "states", "measured", "time (s)", *ratios)
    for path in sorted((SHARED / "linear").glob("*.json")):
        states = len(json.loads(path.read_text())["A"])
        for count in sorted({max(1, states // 4), max(1, states // 2), states - 1, states}):
            began = time.perf_counter()
            try:
                gain = dann_ros.anneal(path, outputs=np.eye(states)[:count])
            except dann_ros.NoGainError as error:
                if "shows in no output" not in str(error):
                    row(path.stem, states, count, "FAILED", "", "", "")
                continue
            seconds = time.perf_counter() - began

            plan, K = entries_for(gain, None, {}).get("lqg", (None, None))
            lqg = np.nan if plan is None else LinearLoop(plan.loop).cost(K)
            noise = np.nan
            if plan is not None:  # Both have the same observer, since the outputs are exact.
                noise = noise_cost(plan.loop, gain.K) / noise_cost(plan.loop, K)
            cost = gain.result["cost"]
            ideal = dann_ros.anneal(path).result["cost"]
            row(
                path.stem,
                states,
                count,
                f"{seconds:.1f}",
                f"{cost / lqg:.3f}",
                f"{noise:.2f}",
                f"{cost / ideal:.3g}",
            )
            break


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    lab_cartpole()
    panda()
    times()
    print()
    thirteen_robots()
    print()
    linear_outputs()
