"""What was measured of a gain: the `result` of its file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ..errors import InputError, prefix_errors
from ..law.records.model import LinearModel
from ..settings import documents, limits, values


@dataclass(frozen=True)
class Safety:
    """What the controller relies on, beside the law and its envelope.

    Attributes:
        max_period: the slowest control period at which the loop is stable, in s.
        stops: the lowest and the highest position of each state that has stops, in rad or m.
        units: the unit of each position, "rad" or "m". Empty if none was recorded.
    """

    max_period: float = math.inf
    stops: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TrainingRecord:
    """How a gain was annealed.

    Attributes:
        version: the release of dann_ros.
        engine: what ran the rollouts.
        cost: the last stage's cost.
        simulator_steps: the control periods that the engine simulated.
    """

    version: str
    engine: str
    cost: float
    simulator_steps: int


@dataclass(frozen=True)
class Widening:
    """What widening did.

    Attributes:
        basin_before: the basin of the annealed gain.
        cost_ratio: the widened gain's small-signal cost over the optimal one.
        annealed_K: the gain before widening.
    """

    basin_before: float
    cost_ratio: float
    annealed_K: list[list[float]]


@dataclass(frozen=True)
class Deployment:
    """What the final check found of a gain that the controller node can run.

    Attributes:
        physics_step: the step of the simulator that checked it, in s.
        extra_delay_stable: whether it is stable under one more period of delay.
        safety: the limits that the controller watches.
        fixed_link: the link that was taken as fixed to the world.
        tolerates: for a robot with drives and sensors, the half-width of each error that it was
            found to tolerate, as far as that is required.
        cost_terms: for such a robot, the weights of the further terms of its cost.
        model: the robot's, unless the gain's observer holds it.
    """

    physics_step: float
    extra_delay_stable: bool
    safety: Safety
    fixed_link: str
    tolerates: Mapping[str, float] = field(default_factory=dict)
    cost_terms: Mapping[str, Any] = field(default_factory=dict)
    model: LinearModel | None = None


@dataclass(frozen=True)
class FinalCheck:
    """What the check at the end of an anneal found.

    Attributes:
        starts: how many fresh starts were tried.
        recovered: how many of them recovered.
        basin: the estimated basin, or None where it takes too long to find.
        deployment: None for a system that the controller node cannot run.
    """

    starts: int
    recovered: int
    basin: float | None = None
    deployment: Deployment | None = None


class Result(dict[str, Any]):
    """A gain's `result`: typed properties over the map that its file holds.

    It is that map too, because programs index it, add keys of their own and dump it. So each
    property reads the map anew. Those that the controller relies on raise `InputError` for a bad
    value. The others are only a record, and treat a bad value as absent.
    """

    @classmethod
    def of_anneal(
        cls,
        training: TrainingRecord,
        widening: Widening | None,
        check: FinalCheck,
        warnings: Sequence[str],
        stages: Sequence[dict[str, Any]],
        custom: Mapping[str, str],
    ) -> Result:
        """Return the result of an anneal. `custom` names the parts that the caller replaced."""
        result = cls(asdict(training))
        if widening is not None:
            result["widen"] = asdict(widening)
        result["check"] = {"starts": check.starts, "recovered": check.recovered}
        if check.basin is not None:
            result["basin"] = check.basin

        if check.deployment is not None:
            safety = check.deployment.safety
            result["check"]["physics_step"] = check.deployment.physics_step
            result["check"]["extra_delay_stable"] = check.deployment.extra_delay_stable
            if check.deployment.tolerates:
                result["check"]["bears"] = dict(check.deployment.tolerates)
                result["cost_terms"] = dict(check.deployment.cost_terms)
            result["max_period"] = safety.max_period
            result["stops"] = {name: list(ends) for name, ends in safety.stops.items()}
            result["units"] = dict(safety.units)
            result["fixed_link"] = check.deployment.fixed_link
            if check.deployment.model is not None:
                result["model"] = documents.plain(asdict(check.deployment.model))

        result["warnings"] = list(warnings)
        result["stages"] = list(stages)
        if custom:
            result["custom"] = dict(custom)
        return result

    @property
    def safety(self) -> Safety:
        """The limits that the controller watches. Raises `InputError` if one is not a number."""
        max_period = math.inf
        if self.get("max_period") is not None:
            with prefix_errors("max_period"):
                max_period = values.positive(self["max_period"], infinite=True)

        with prefix_errors("stops"):
            stops = values.named(self.get("stops") or {}, _read_stops)

        units = {}
        if isinstance(self.get("units"), dict):
            units = {str(name): str(unit) for name, unit in self["units"].items()}
        return Safety(max_period, stops, units)

    def model(self, states: list[str], inputs: int) -> LinearModel | None:
        """Return the recorded linear model; None unless there is one of these states and inputs."""
        recorded = self.get("model")
        if not isinstance(recorded, dict) or recorded.get("states") != states:
            return None
        try:
            A = values.matrix(recorded.get("A"), len(states), len(states))
            B = values.matrix(recorded.get("B"), len(states), inputs)
            delay = values.integer(recorded.get("delay"))
        except InputError:
            return None
        return LinearModel(states, A, B, delay) if 0 <= delay <= limits.DELAY else None

    @property
    def stages(self) -> list[dict[str, Any]]:
        """One entry to a discount, with its gain, cost and query counts."""
        return self._list("stages")

    @property
    def warnings(self) -> list[str]:
        """What the anneal warned of."""
        return [str(message) for message in self._list("warnings")]

    @property
    def basin(self) -> float | None:
        """The estimated basin, or None if none was recorded."""
        recorded = self.get("basin")
        return float(recorded) if isinstance(recorded, int | float) else None

    @property
    def simulator_steps(self) -> int:
        """The control periods that training simulated."""
        recorded = self.get("simulator_steps")
        return recorded if isinstance(recorded, int) else 0

    @property
    def passed_check(self) -> bool:
        """Whether the gain came through an anneal's final check."""
        return "check" in self and not self.failures

    @property
    def failures(self) -> list[str]:
        """Why the gain failed that check, though it stabilizes the system."""
        check = self.get("check")
        recorded = check.get("failures") if isinstance(check, dict) else None
        return [str(each) for each in recorded] if isinstance(recorded, list) else []

    def _list(self, key: str) -> list[Any]:
        """Return a copy of the list under `key`, or an empty one."""
        recorded = self.get(key)
        return list(recorded) if isinstance(recorded, list) else []


def _read_stops(pair: Any) -> tuple[float, float]:
    """Return the lowest and the highest position from a list of two numbers."""
    lowest, highest = values.vector(
        pair, 2, lambda end: values.number(end, infinite=True, angle=True)
    )
    return float(lowest), float(highest)
