"""A robot's numbers, each with a name, a unit and a range.

A *build* is one value for each parameter, in their order: a robot that this one might be. A batch
has one build to a row. In a graph, a build is a vector of objects, of which only some are symbols.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import unknown
from ...numerics.arrays import Array
from ...settings.datasheets import DRIVE_KEYS

if TYPE_CHECKING:
    from ..geometry import Inertia
    from ..tree import Body
    from .drives import Drive
    from .equipment import Equipment

TOLERANCES = {"strength": 0.25, "mass": 0.1, "friction": 0.5, "late": 1.0} | {
    name: key.tolerance for name, key in DRIVE_KEYS.items() if key.tolerance
}
"""The error of each kind that a robot with drives must tolerate; see `Parameters.scaled`."""

SPREAD_KINDS = ("mass", "inertia", "damping", "strength", "friction", "deadband", "offset", "late")
"""These are drawn in this order whether they vary or not, so that one's spread moves no other."""

_FADING = ("friction", "deadband", "offset")
"""Discount annealing shrinks these along with the error."""

_AXES = ("centre.x", "centre.y", "centre.z")


class Source(Enum):
    """Where a parameter's value comes from."""

    STATED = "stated"
    DERIVED = "derived"
    TYPICAL = "typical"


@dataclass(frozen=True)
class Parameter:
    """One number of a robot, such as "pole/mass", "left_wheel/rotor_inertia" or "delay".

    Attributes:
        low, high: the range over which it is trained and checked.
        kind: what it is, such as "mass".
        body: the index of the body, or of the joint, that it belongs to.
    """

    name: str
    unit: str
    value: float
    low: float
    high: float
    source: Source
    kind: str
    body: int

    def to_dict(self) -> dict[str, str | float]:
        """Return what a user is shown of it."""
        numbers = {"value": self.value, "low": self.low, "high": self.high}
        return {"name": self.name, "unit": self.unit, **numbers, "source": self.source.value}


class Inertias(NamedTuple):
    """Each body's mass, centre of mass and `Inertia.moment`. A centre adds an axis of 3."""

    mass: Array
    centre: Array
    moment: Array

    @classmethod
    def of(cls, inertias: Sequence[Inertia]) -> Inertias:
        """Return those that a file states."""
        columns = zip(*((each.mass, each.centre, each.moment) for each in inertias), strict=True)
        return cls(*map(np.array, columns))


class Coefficients(NamedTuple):
    """What the equations of motion take from a build. The last axis has an entry for each joint.

    Attributes:
        damping, friction: the joint's own, viscous and Coulomb.
        rotor: what its motor adds to its inertia.
        gain: the share of a change in the command that takes effect.
        strength, drive_damping, deadband, lag: its drive's `Response`; 0 for a passive joint.
    """

    inertias: Inertias
    damping: Array
    friction: Array
    rotor: Array
    gain: Array
    strength: Array
    drive_damping: Array
    deadband: Array
    lag: Array


class Parameters:
    """The parameters of one system. Only a robot has any.

    Attributes:
        nominal: the build that has each one's value.
        fading: for each, whether it shrinks with the damping of an anneal.
    """

    def __init__(
        self,
        each: Sequence[Parameter] = (),
        period: float = 1.0,
        drives: Mapping[int, Drive] | None = None,
        gears: Sequence[float] = (),
    ) -> None:
        """`drives` are by joint, and `gears` has one entry for each body."""
        self._each = tuple(each)
        self._period = period
        self._drives = drives or {}
        self._gears = np.array(gears)
        self._kinds = np.array([parameter.kind for parameter in each], dtype=str)
        self._bodies = np.array([parameter.body for parameter in each], dtype=int)
        self.nominal: Array = np.array([parameter.value for parameter in each], dtype=float)
        self._highs = np.array([parameter.high for parameter in each])
        self._has_range = self._highs > [parameter.low for parameter in each]
        self.fading: Array = np.isin(self._kinds, _FADING)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self._each)

    def __getitem__(self, column: int) -> Parameter:
        return self._each[column]

    def __len__(self) -> int:
        return len(self._each)

    def index(self, name: str) -> int:
        """Return a parameter's place in a build. Raises `InputError` if there is none."""
        names = [parameter.name for parameter in self]
        if name not in names:
            raise unknown("parameter", name, names)
        return names.index(name)

    def columns(self, kind: str) -> Array:
        """Return the places of all the parameters of one kind."""
        return np.flatnonzero(self._kinds == kind)

    # Builds

    def build(self, values: Mapping[str, float]) -> Array:
        """Return the build that has these values, by name, and is otherwise nominal."""
        build = self.nominal.copy()
        build[[self.index(name) for name in values]] = list(values.values())
        return build

    def scaled(self, **errors: Array | float) -> Array:
        """Return the build with these kinds of error: one number each, or one for each body.

        With a row of those for each build, return a batch. Most kinds multiply what they name, and
        `mass` multiplies the inertia too. Two are added:

        - offset: the error of a sensor's zero, from -1 to 1 times the largest.
        - late: the periods by which commands come later than the delay. They take the first body's.
        """
        by_body = {kind: error + np.zeros(len(self._gears)) for kind, error in errors.items()}
        rows = np.broadcast_shapes(*(error.shape[:-1] for error in by_body.values()))
        builds = np.tile(self.nominal, (*rows, 1))
        for kind, error in by_body.items():
            columns = self.columns("delay" if kind == "late" else kind)
            if kind == "mass":
                columns = np.concatenate([columns, self.columns("inertia")])
            own = error[..., self._bodies[columns]]
            if kind == "late":
                builds[..., columns] += own * self._period
            elif kind == "offset":
                builds[..., columns] += own * (self._highs - self.nominal)[columns]
            else:
                builds[..., columns] *= own
        return builds

    def random_errors(
        self, spread: Mapping[str, float], count: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return the errors of `count` random builds, for `scaled`. `spread` has half-widths.

        A strength is uniform in its logarithm: a spread of 0.25 reaches from 1 / 1.25 to 1.25.
        """
        kinds = dict.fromkeys([*SPREAD_KINDS, *spread])
        draws = rng.uniform(-1, 1, (len(kinds), count, len(self._gears)))
        pairs = zip(kinds, draws, strict=True)
        return {kind: _error(kind, spread.get(kind, 0.0), draw) for kind, draw in pairs}

    def without_friction(self, builds: Array) -> Array:
        """Return builds with no friction, deadband or offset, which small errors do not reflect."""
        return np.where(self.fading, 0.0, builds)

    def varied(self, builds: Array | None) -> tuple[int, ...]:
        """Return the parameters that a kernel for these builds takes as inputs. The rest fold in.

        That includes all that have a range, so that one kernel serves a whole anneal.
        """
        is_varied = self._has_range | (self.fading & (self.nominal != 0))
        if builds is not None:
            is_varied = is_varied | (builds != self.nominal).any(axis=0)
        return tuple(np.flatnonzero(is_varied).tolist())

    def with_symbols(self, varied: Sequence[int], symbols: Sequence[object]) -> Array:
        """Return a graph's build. A friction or a deadband that is not varied is left out."""
        build = self.without_friction(self.nominal).astype(object)
        for column, symbol in zip(varied, symbols, strict=True):
            build[column] = symbol
        return build

    # What a build means

    def coefficients(self, builds: Array) -> Coefficients:
        """Return the coefficients of a build, or of a batch."""

        def by_body(kind: str) -> Array:
            """Return one kind of parameter for every body. It is 0 for one that has none."""
            columns = self.columns(kind)
            numbers = np.zeros((*builds.shape[:-1], len(self._gears)), builds.dtype)
            numbers[..., self._bodies[columns]] = builds[..., columns]
            return numbers

        responses = np.zeros((4, *builds.shape[:-1], len(self._gears)), builds.dtype)
        gains = by_body("strength")
        for joint, drive in self._drives.items():
            sheet = {key: by_body(_kind_of(key)).T[joint] for key in drive.datasheet}
            if "speed_gain" in sheet:  # A weak motor softens a speed loop, and leaves its target.
                sheet["speed_gain"] = sheet["speed_gain"] * gains.T[joint]
                gains.T[joint] = 1
            for numbers, number in zip(responses, drive.response(sheet), strict=True):
                numbers.T[joint] = number

        centres = np.stack([by_body(axis) for axis in _AXES], axis=-1)
        return Coefficients(
            Inertias(by_body("mass"), centres, by_body("inertia")),
            by_body("damping"),
            by_body("friction"),
            by_body("rotor_inertia") * self._gears**2,
            gains,
            *responses,
        )

    def within(self, spread: Mapping[str, float]) -> Parameters:
        """Return the parameters with the ranges of this spread. An offset's is its largest."""
        widths = {"offset": 1.0, **spread}
        ends = [
            self.scaled(**{kind: _error(kind, width, draw) for kind, width in widths.items()})
            for draw in np.array([-1.0, 0.0, 1.0])
        ]
        each = [
            replace(parameter, low=min(values), high=max(values))
            for parameter, values in zip(self, np.transpose(ends).tolist(), strict=True)
        ]
        return Parameters(each, self._period, self._drives, self._gears.tolist())


def _error(kind: str, width: float, draw: Array) -> Array:
    """Return the error that a draw from -1 to 1 stands for."""
    if kind == "strength":
        return np.asarray((1 + width) ** draw)
    if kind == "late":
        return np.asarray(width * np.abs(draw))
    return np.asarray(width * draw + (kind != "offset"))


def _kind_of(key: str) -> str:
    """Return the kind of a drive's datasheet value. The joint has a damping of its own."""
    return "servo_damping" if key == "damping" else key


def parameter(
    name: str, unit: str, value: float, body: int, source: Source = Source.STATED
) -> Parameter:
    """Return a parameter with no range. Its kind is the last part of its name."""
    value = float(value)
    return Parameter(name, unit, value, value, value, source, name.rpartition("/")[2], body)


def of_link(link: str, inertia: Inertia, body: int, has_centre: bool = True) -> Iterator[Parameter]:
    """Yield a rigid body's parameters. Its `inertia` is its largest principal moment."""
    yield parameter(f"{link}/mass", "kg", inertia.mass, body)
    for axis, distance in zip(_AXES * has_centre, inertia.centre, strict=False):
        yield parameter(f"{link}/{axis}", "m", distance, body)
    yield parameter(f"{link}/inertia", "kg m²", inertia.moment, body, Source.DERIVED)


def of_offset(name: str, unit: str, largest: float, body: int) -> Parameter:
    """Return the error of a sensor's zero."""
    return Parameter(name, unit, 0.0, -largest, largest, Source.TYPICAL, "offset", body)


def of_joint(body: Body, index: int, equipment: Equipment, period: float) -> Iterator[Parameter]:
    """Yield the parameters of a joint and of its drive."""
    joint, effort = body.joint.name, body.effort_unit
    rotor = equipment.rotors[index] / equipment.gears[index] ** 2
    yield parameter(f"{joint}/damping", f"{effort} s/{body.unit}", body.joint.damping, index)
    yield parameter(f"{joint}/friction", effort, equipment.friction[index], index)

    drive = dict(equipment.pairs).get(index)
    if drive or rotor:
        is_mass = body.is_prismatic and equipment.gears[index] == 1
        yield parameter(f"{joint}/rotor_inertia", "kg" if is_mass else "kg m²", rotor, index)
    if drive is None:
        return
    yield parameter(f"{joint}/strength", "", 1, index, Source.TYPICAL)
    for key, value in drive.datasheet.items():
        unit = DRIVE_KEYS[key].unit.format(command=drive.command.unit, effort=effort, at=body.unit)
        source = Source.STATED if key in equipment.datasheets[joint] else Source.TYPICAL
        if key == "lag" and drive.lag is None and drive.prescribes_motion:
            value = period
        yield parameter(f"{joint}/{_kind_of(key)}", unit, value, index, source)
