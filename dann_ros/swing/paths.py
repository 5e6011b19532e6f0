"""Paths from hanging to the pose, by direct collocation with IPOPT.

The accelerations are linear between the nodes, and the inverse dynamics hold at each. The cost is
the duration, the effort and its change. Each limit may be exceeded at a high price, so there is
always a solution, and it tells how much more the robot would need.
"""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from ..law import Kind
from ..numerics.arrays import Array
from ..robot.equations.dynamics import SX, equations_of_motion
from ..robot.hardware.drives import Drive
from .guesses import Guess
from .problem import Problem

EFFORT_SHARE = 0.65
"""The share of each drive's limit that a path may use. The rest is for feedback."""

TRAVEL_SHARE = 0.7
"""The same for the travel from the pose to each stop."""

SPEED_SHARE = 0.85
"""The same for each driven joint's rated speed."""

NODES_PER_HALF_SWING = 16

LONG_PATH = 150
"""In nodes."""

MOST_ITERATIONS = 120

LONGEST_SOLVE = 20.0
"""In s. IPOPT's factorization can become very slow on a path that is far from possible."""

LARGEST_RESIDUAL = 3e-3
"""Of a constraint, in natural sizes."""


class Needs(NamedTuple):
    """The factors by which a path needs more than the robot has. All are 1 if it has enough."""

    strength: float
    travel: float
    speed: float


class Limit(NamedTuple):
    """One of a robot's limits. `need` is the entry of `Needs` that relaxes it. `end` is signed."""

    need: str
    joint: str
    end: float
    unit: str


_PRICES = Needs(strength=300.0, travel=300.0, speed=100.0)


@dataclass(frozen=True, eq=False)
class Path:
    """A motion that ends at rest at the pose, or whole turns from it. Arrays have a row to a node.

    Attributes:
        commands: less those that hold the pose.
        uses: the most that it takes of each limit, where 1 is the share that a path may.
    """

    times: Array
    positions: Array
    velocities: Array
    commands: Array
    uses: dict[Limit, float]

    @property
    def needs(self) -> Needs:
        """The largest of its `uses` of each kind, and at least 1."""
        largest = dict.fromkeys(Needs._fields, 1.0)
        for limit, use in self.uses.items():
            largest[limit.need] = max(largest[limit.need], round(use, 2))
        return Needs(**largest)

    @property
    def duration(self) -> float:
        """In s."""
        return float(self.times[-1])

    def resembles(self, other: Path) -> bool:
        """Return whether the two are about the same motion, or mirror images."""
        sizes = [[path.duration, *np.abs(path.velocities).mean(axis=0)] for path in (self, other)]
        return bool(np.allclose(sizes[0], sizes[1], rtol=0.03))

    def states_at(self, times: Array) -> Array:
        """Return the state at each time. Before and after, it is at rest at its ends."""
        times = np.clip(times, 0, self.duration)
        spline = CubicHermiteSpline(self.times, self.positions, self.velocities)
        return np.hstack([spline(times), spline(times, 1)])

    def commands_at(self, times: Array) -> Array:
        """Return the commands at each time. Afterwards they hold the pose."""
        columns = [np.interp(times, self.times, each, right=0.0) for each in self.commands.T]
        return np.column_stack(columns)


class PathFinder:
    """Finds paths of one robot.

    Attributes:
        work: the nodes that IPOPT has iterated on, times (joints / 2)².
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._sizes = problem.natural.state[: problem.joints]
        self.work = 0.0
        self._node, self._limits = _node_function(problem)
        self._solvers: dict[int, tuple[ca.Function, Array]] = {}

    def find(self, guess: Guess, haste: float) -> Path | None:
        """Return the path that IPOPT reaches from a guess; None if it finds none.

        `haste` is the price of time, where 1 is that of a command of the natural size.
        """
        problem = self.problem
        rate = problem.natural.rate
        duration = guess.duration * rate
        nodes = NODES_PER_HALF_SWING * (round(duration / math.pi) + 1)
        if nodes not in self._solvers:
            self._solvers[nodes] = self._solver(nodes)
        solver, is_equality = self._solvers[nodes]

        spline = CubicSpline(
            np.linspace(0, duration, len(guess.positions)), guess.positions / self._sizes
        )
        q = spline(np.linspace(0, duration, nodes))
        v = np.gradient(q, duration / (nodes - 1), axis=0)
        first = np.hstack([q, v, np.gradient(v, duration / (nodes - 1), axis=0)])

        # It begins and ends at rest. Only an endless angle may end anywhere.
        lowest = np.full(first.shape, -np.inf)
        highest = np.full(first.shape, np.inf)
        at_ends = np.array([problem.rest, problem.robot.at_rest(guess.positions[-1])])
        at_ends /= np.tile(self._sizes, 2)
        is_fixed = np.flatnonzero(~problem.endless)
        for bounds in (lowest, highest):
            bounds[0, : len(problem.rest)] = at_ends[0]
            bounds[-1, is_fixed] = at_ends[1, is_fixed]

        solution = _quietly(
            solver,
            x0=[*first.ravel(), duration, 1.1, 1.1, 1.1],
            lbx=[*lowest.ravel(), guess.leeway[0] * duration, 1, 1, 1],
            ubx=[*highest.ravel(), guess.leeway[1] * duration, *[np.inf] * 3],
            lbg=np.where(is_equality, 0, -np.inf),
            ubg=0,
            p=haste,
        )
        self.work += nodes * solver.stats()["iter_count"] * max(problem.joints / 2, 1) ** 2
        # A path need not be the very cheapest, so long as the robot can follow it.
        residuals = solution["g"].full().ravel()
        if not np.where(is_equality, np.abs(residuals), residuals).max() < LARGEST_RESIDUAL:
            return None

        found = solution["x"].full().ravel()
        scaled = found[:-4].reshape(first.shape)
        commands, _, uses = (each.full() for each in self._node.map(nodes)(scaled.T))
        q, v, _ = np.hsplit(scaled, 3)
        return Path(
            times=np.linspace(0, found[-4] / rate, nodes),
            positions=q * self._sizes,
            velocities=v * self._sizes * rate,
            commands=commands.T * problem.natural.effort,
            uses=dict(zip(self._limits, uses.max(axis=1).tolist(), strict=True)),
        )

    def _solver(self, nodes: int) -> tuple[ca.Function, Array]:
        """Return the solver for this many nodes, and which of its constraints are equalities.

        Its variables are the nodes, the duration and the `Needs`. Time is in units of 1 / ω.
        """
        problem = self.problem
        scaled = ca.MX.sym("nodes", 3 * problem.joints, nodes)
        duration, haste = ca.MX.sym("duration"), ca.MX.sym("haste")
        needs = ca.MX.sym("needs", 3)
        step = duration / (nodes - 1)
        q, v, a = ca.vertsplit(scaled, problem.joints)
        commands, passive_efforts, uses = self._node.map(nodes)(scaled)
        allowed = needs[[Needs._fields.index(limit.need) for limit in self._limits], 0]

        before, after = a[:, :-1], a[:, 1:]
        equalities = ca.veccat(
            ca.diff(v, 1, 1) - step * (before + after) / 2,
            ca.diff(q, 1, 1) - step * v[:, :-1] - step**2 * (before / 3 + after / 6),
            passive_efforts,
        )
        # Commands of a size that suits the balance can be far too small for a swing.
        unit = np.maximum(1, _swing_commands(problem) / problem.natural.effort)
        commands = ca.mtimes(ca.diag(1 / unit), commands)
        changes = ca.horzcat(commands[:, 0], ca.diff(commands, 1, 1), commands[:, -1])
        endless = np.flatnonzero(problem.endless).tolist()
        cost = (
            haste * duration
            + step * (ca.sumsqr(commands) + 0.05 * ca.sumsqr(v) + 0.005 * ca.sumsqr(a))
            + 0.05 * ca.sumsqr(changes) / step
            + 0.3 * ca.sumsqr(q[endless, -1])
            + ca.dot(ca.DM(_PRICES), needs - 1)
        )
        constraints = ca.veccat(equalities, uses - ca.repmat(allowed, 1, nodes))
        variables = ca.veccat(scaled, duration, needs)
        options: dict[str, Any] = {
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {
                "print_level": 0,
                "sb": "yes",
                "max_iter": MOST_ITERATIONS,
                "max_cpu_time": LONGEST_SOLVE,
                "tol": 1e-4,
                "mu_strategy": "adaptive",
            },
        }
        if nodes > LONG_PATH:  # It has many near-optima, among which IPOPT would wander.
            options["ipopt"] |= {"mu_strategy": "monotone", "mu_init": 1e-2, "mu_target": 1e-2}
        program = {"x": variables, "p": haste, "f": cost, "g": constraints}
        is_equality = np.arange(constraints.numel()) < equalities.numel()
        return ca.nlpsol("path", "ipopt", program, options), is_equality


def _quietly(solver: ca.Function, **arguments: Any) -> Any:
    """Return a solver's result. CasADi would swallow a Ctrl-C, and only print a warning of it."""
    with redirect_stderr(io.StringIO()):
        solution = solver(**arguments)
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt
    return solution


def _swing_commands(problem: Problem) -> Array:
    """Return for each drive about the command that swings the robot's weight, within its limits."""
    robot = problem.robot
    halfway = robot.pose + problem.rest[: problem.joints] / 2
    weights = np.abs(robot.statics.holding_efforts(halfway))
    ports = problem.feedback.ports
    commands = [drive.net_command(weights[joint]) for joint, drive in robot.equipment.pairs]
    return np.asarray(np.minimum(commands, (ports.highest - ports.lowest) / 2))


def _node_function(problem: Problem) -> tuple[ca.Function, list[Limit]]:
    """Return the function of a scaled node, and the limits that it watches.

    It gives the scaled commands; the passive joints' efforts, which must be 0; and the use of
    each limit, as `Path.uses` has it.
    """
    robot = problem.robot
    equipment = robot.equipment
    rate = problem.natural.rate
    sizes = problem.natural.state[: problem.joints]
    scaled = ca.SX.sym("node", 3 * problem.joints)
    parts = ca.vertsplit(scaled, problem.joints)
    q, v, a = (sizes * rate**order * part for order, part in enumerate(parts))

    mass_matrix, bias = equations_of_motion(robot.tree, robot.pose, robot.gravity, q, v)
    _, weight = equations_of_motion(robot.tree, robot.pose, robot.gravity, q, 0 * v)
    efforts = ca.mtimes(mass_matrix, a) + equipment.rotors * a + bias
    efforts += robot.damping * v + equipment.friction * ca.tanh(5 * parts[1])

    uses = []
    limits = []

    def limit(value: SX, ends: Sequence[float], share: float, kind: Limit, zero: float = 0) -> None:
        """Watch that a value keeps within a share of the way from `zero` to each finite end."""
        for end in filter(math.isfinite, ends):
            if end != zero:
                uses.append((value - zero) / (end - zero) / share)
                limits.append(kind._replace(end=end))

    commands = []
    for index, (joint, drive) in enumerate(equipment.pairs):
        body = robot.tree.bodies[joint]
        size = problem.natural.effort[index]
        holding = float(problem.system.u0[index])
        effort = efforts[joint] - drive.is_gravity_compensated * weight[joint]
        command = _command(drive, effort, v[joint], a[joint], problem.system.period)
        if drive.deadband:
            command += drive.deadband * ca.tanh(command / (0.1 * size + drive.deadband))
        strength = Limit("strength", body.joint.name, 0.0, drive.command.unit)
        if drive.kind is Kind.POSITION:
            commands.append((command + robot.pose[joint] + q[joint] - holding) / size)
        else:
            commands.append((command - holding) / size)
            limit(command, (drive.lowest, drive.highest), EFFORT_SHARE, strength, holding)

        if drive.clips_effort:
            ends = (-drive.effort_limit, drive.effort_limit)
            of_effort = strength._replace(unit=body.effort_unit)
            limit(efforts[joint], ends, EFFORT_SHARE, of_effort, float(robot.u0[index]))
        ends = (-drive.acceleration_limit, drive.acceleration_limit)
        limit(a[joint], ends, EFFORT_SHARE, strength._replace(unit=f"{body.unit}/s²"))
        speed = Limit("speed", body.joint.name, 0.0, f"{body.unit}/s")
        limit(v[joint], (-body.joint.velocity, body.joint.velocity), SPEED_SHARE, speed)

    for joint, signal in enumerate(problem.feedback.states[: problem.joints]):
        for stop in signal.bounds:
            share = max(TRAVEL_SHARE, 1.02 * problem.rest[joint] / stop)
            limit(q[joint], [stop], share, Limit("travel", signal.joint, 0.0, signal.unit))

    passive = [joint for joint in range(problem.joints) if joint not in robot.driven]
    units = (np.diag(robot.mass_matrix) * sizes * rate**2)[passive]
    outputs = [
        ca.vertcat(*commands),
        efforts[passive, 0] / units,
        ca.vertcat(ca.SX(0, 1), *uses),
    ]
    return ca.Function("node", [scaled], outputs, {"cse": True}), limits


def _command(drive: Drive, effort: SX, velocity: SX, acceleration: SX, period: float) -> SX:
    """Return the command that gives a motion, but for any deadband and a servo's own position."""
    if drive.kind is Kind.ACCELERATION:
        return acceleration
    if drive.prescribes_motion:
        return velocity + (period if drive.lag is None else drive.lag) * acceleration
    return (effort + drive.damping * velocity) / drive.strength
