"""`dann_ros.anneal`: plan, anneal, widen and check; and try again where a default is at fault."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from ..analysis import cautions
from ..annealing import CostOracle, Descent, DiscountSearch, Stage, stages
from ..errors import NoGainError, prefix_errors, recorded_warnings, warn
from ..gain import Gain, Result
from ..gain.result import TrainingRecord, Widening
from ..numerics.arrays import Array
from ..numerics.rounding import round_down
from ..numerics.threads import one_blas_thread
from ..oracles.black_box import BlackBoxOracle
from ..oracles.exact import small_signal_gain
from ..oracles.sampled import SampledOracle
from ..settings.datasheets import FROM_FILE
from ..settings.task import Task
from ..systems.base import System
from ..systems.build import load
from ..systems.steps.sticking import StickingSystem, sticks
from ..version import __version__
from .design import planning, rehearsal
from .design.plan import Plan
from .design.preflight import require_trainable
from .design.quieting import quieted
from .final_check import explain
from .final_check.validation import Validation, validate
from .record import make_gain
from .train import slowness
from .train.cross_check import cross_check
from .train.training import build_descent, build_search, open_oracle

log = logging.getLogger("dann_ros")

OracleChoice = CostOracle | Callable[[CostOracle], CostOracle]

ATTEMPTS = 5
"""How often a robot is annealed, each time with smaller or gentler defaults, before giving up."""


def anneal(
    path_or_system: Any,
    *,
    on_stage: Callable[[Stage], None] | None = None,
    oracle: OracleChoice | None = None,
    **settings: Any,
) -> Gain:
    """Find a stabilizing gain by discount annealing, check it, and return it with its history.

    Args:
        path_or_system: a task, URDF, xacro or system file; a shipped task's name; `(A, B)`; a
            `StateSpace`; or a `System`.
        on_stage: called with each finished `Stage`.
        oracle: a `CostOracle` to use in place of the built-in one, or a function that wraps the
            built-in one.
        **settings: any setting. `descent` and `search` may also be callables; see
            `dann_ros.annealing`.

    Raises:
        InputError: for a bad file or setting.
        NoGainError: if annealing stalls or the gain fails its check. It holds the finished stages
            as `history`, and as `gain` any gain that stabilizes the system all the same.
    """
    parts = _CustomParts(
        oracle=oracle,
        descent=_pop_callable(settings, "descent"),
        search=_pop_callable(settings, "search"),
    )
    with recorded_warnings() as warnings:
        task, system = load(path_or_system, settings)
        annealer = _Annealer(task, parts, on_stage)
        try:
            order = len(system.states) if system.has_graph else 0  # A step function keeps its own.
            with prefix_errors(task.origin), one_blas_thread(order), annealer.notice:
                outcome = annealer.run(system)
        except NoGainError as error:
            failure = NoGainError(error.reason, error.discount, annealer.history)
            raise failure.with_traceback(error.__traceback__) from None
        except Exception as error:
            # The docs promise `history` on whatever a run raises, the caller's own included.
            error.history = annealer.history  # type: ignore[attr-defined]
            raise

        warnings += [each for each in outcome.warnings if each not in warnings]
        gain = _gain_of(outcome, parts.names(), warnings)
        failures = outcome.validation.failures
        if failures:
            gain.result["check"]["failures"] = list(failures)
            raise NoGainError(" And ".join(failures), 1.0, outcome.history, gain)
        if task.swing_up:
            from .train.swing_up import with_swing_up

            gain = with_swing_up(outcome.plan, gain)
            gain.result["warnings"] = list(warnings)
    return gain


def _gain_of(outcome: _Outcome, custom: dict[str, str], warnings: list[str]) -> Gain:
    """Return the balancing gain, with its record. `custom` names the parts that were replaced."""
    validation = outcome.validation
    result = Result.of_anneal(
        outcome.training, outcome.widening, validation.check, warnings, outcome.history, custom
    )
    # Our names for the parts that the caller replaced would be a false record.
    changes: dict[str, Any] = {"start": validation.start, **dict.fromkeys(custom)}
    return make_gain(
        outcome.plan, outcome.K, result, validation.envelope, changes, validation.guard
    )


@dataclass(frozen=True)
class _CustomParts:
    """The parts of the algorithm that the caller replaced. None is the built-in one."""

    oracle: OracleChoice | None
    descent: Descent | None
    search: DiscountSearch | None

    def oracle_over(self, built_in: CostOracle) -> CostOracle:
        """Return the oracle to anneal with."""
        if self.oracle is None:
            return built_in
        if isinstance(self.oracle, CostOracle):
            return self.oracle
        return self.oracle(built_in)

    def names(self) -> dict[str, str]:
        """Return the qualified name of each replaced part: a function's, or an object's class's."""
        names = {}
        for role, part in vars(self).items():
            if part is not None:
                named = part if hasattr(part, "__qualname__") else type(part)
                names[role] = f"{named.__module__}.{named.__qualname__}"
        return names


@dataclass(frozen=True, eq=False)
class _Outcome:
    """A stabilizing gain, the plan that gave it, and what its check found."""

    plan: Plan
    K: Array
    training: TrainingRecord
    widening: Widening | None
    validation: Validation
    history: list[dict[str, Any]]
    warnings: list[str]


class _Annealer:
    """One call of `anneal`. `stages` holds those of the current attempt."""

    def __init__(
        self, task: Task, parts: _CustomParts, on_stage: Callable[[Stage], None] | None
    ) -> None:
        self.task = task
        self.parts = parts
        self.on_stage = on_stage
        self.stages: list[Stage] = []
        self.notice = slowness.SlowNotice()

    @property
    def history(self) -> list[dict[str, Any]]:
        """The stages as a gain file holds them."""
        return [stage.to_dict() for stage in self.stages]

    def run(self, system: System) -> _Outcome:
        """Return the first attempt that passes its check, or else the first that stabilizes.

        Raises:
            NoGainError: if none does.
        """
        _introduce(system, self.task)
        plan: Plan | None = planning.resolve(self.task, system)
        assert plan is not None
        explain.require_recoverable(plan)

        found: list[_Outcome] = []
        attempt = 0
        while plan is not None:
            attempt += 1
            try:
                outcome = self._attempt(plan)
            except NoGainError as error:
                if found:
                    break
                plan = self._other_plan(plan) or self._smaller_plan(plan, error, attempt)
                continue
            if not outcome.validation.failures:
                return outcome
            found.append(outcome)
            plan = self._mended_plan(plan, outcome.validation, attempt)
        return min(found, key=lambda outcome: len(outcome.validation.failures))

    def _attempt(self, plan: Plan) -> _Outcome:
        """Return a gain that was annealed, widened if that is asked for, and checked."""
        self.notice.now(slowness.training, plan)
        K, training = self._train(plan)
        self.notice.now(slowness.quieting, plan)
        plan = replace(plan, loop=quieted(plan.loop, K, plan.starts, plan.training.candidates))
        plan = planning.with_deadline_for(plan, K)

        widening = None
        with closing(plan.basin_search()) as search:
            # Where costs are exact there is no limit, so the basin is already everything.
            if plan.training.widen != "off" and not plan.training.exact_costs:
                from .train.widen import widen

                self.notice.now(slowness.widening, plan)
                K, widening = widen(plan, search, K, plan.training.widen)
            self.notice.now(slowness.checking, plan)
            with recorded_warnings() as warnings:  # They do not hold for a later attempt.
                validation = validate(plan, search, K)
        return _Outcome(plan, K, training, widening, validation, self.history, warnings)

    def _train(self, plan: Plan) -> tuple[Array, TrainingRecord]:
        """Run the stages. Return the undiscounted gain, and the record of its training."""
        training = plan.training
        descent = self.parts.descent or build_descent(plan)
        search = self.parts.search or build_search(plan)
        first_gain = training.first_gain.copy()
        if isinstance(plan.loop.system, StickingSystem) and not first_gain.any():
            first_gain, _ = small_signal_gain(plan.loop)
        discount = None if training.first_discount == "searched" else training.first_discount
        has_second_opinion = bool(plan.loop.properties.simulator_name)

        with open_oracle(plan) as built_in:
            oracle = self.parts.oracle_over(built_in)
            self.stages.clear()
            for stage in stages(oracle, descent, search, first_gain, discount, training.max_stages):
                if has_second_opinion and isinstance(built_in, SampledOracle):
                    stage = replace(stage, extra=cross_check(built_in, stage, plan.is_costly))
                self.stages.append(stage)
                if self.on_stage:
                    self.on_stage(stage)

        if isinstance(self.parts.oracle, CostOracle):
            engine = "custom"
        elif isinstance(built_in, SampledOracle | BlackBoxOracle):
            engine = built_in.engine.name
        else:
            engine = "exact"
        last = self.stages[-1]
        steps = oracle.queries.steps or built_in.queries.steps
        # A caller's own descent may know nothing of the states that are left to drift.
        K = built_in.restricted(last.gain)
        return K, TrainingRecord(__version__, engine, last.cost, steps)

    def _other_plan(self, plan: Plan) -> Plan | None:
        """Return another way to anneal, if one suits the failure."""
        loop = plan.loop
        system = loop.system
        if loop.channel.is_exact and loop.for_validation().properties.has_friction:
            log.info("No static gain holds against the file's friction; annealing a compensator.")
            self.task, system = load(self.task, {"friction": FROM_FILE})
            return planning.resolve(self.task, system)

        last_gain = self.stages[-1].gain if self.stages else None
        is_step_function = not (system.has_graph or loop.is_rough or loop.properties.is_deployable)
        radius = plan.starts.radius
        is_sound = is_step_function and not system.fault(radius, last_gain)
        if is_sound and sticks(system, radius, last_gain):
            log.info("The step function has friction or a dead zone; annealing again for that.")
            return planning.resolve(self.task, StickingSystem(system, radius))

        # Friction can leave a stage on a plateau, and a slow observer's transients can swamp the
        # cost. The rehearsal of a robot had no friction, and that of a linear system no observer.
        training = plan.training
        has_stalled = not self.stages or self.stages[-1].discount < 1
        may_help = has_stalled or loop.is_linear
        if may_help and training.rehearsed is not None and not training.first_gain.any():
            log.info("Annealing stalled; going on from the gain of the rehearsal.")
            return replace(plan, training=replace(training, first_gain=training.rehearsed))
        return None

    def _mended_plan(self, plan: Plan, validation: Validation, attempt: int) -> Plan | None:
        """Return a plan whose gain may pass where this one's failed, if there is any."""
        if validation.lacks_delay_margin:
            return self._gentler_plan(plan, attempt) or _late_plan(plan)
        if validation.fails_at_radius and self.task.radius is None and attempt < ATTEMPTS:
            return _at_half_radius(plan)
        return None

    def _gentler_plan(self, plan: Plan, attempt: int) -> Plan | None:
        """Return the plan with a softer gain or a shorter period, if the task leaves all open."""
        task = self.task
        is_open = task.period is None and task.q is None and task.r is None
        if not is_open or plan.loop.design is not None or attempt >= ATTEMPTS:
            return None
        loop = rehearsal.gentler(task, plan.loop, prefer_softer=attempt == 1)
        assert loop is not None

        log.info(
            "The gain has no delay margin; annealing again with a gentler one or a shorter period."
        )
        speed_up = plan.loop.system.period / loop.system.period
        horizon = task.horizon or round(plan.training.horizon * speed_up)
        return replace(plan, loop=loop, training=replace(plan.training, horizon=horizon))

    def _smaller_plan(self, plan: Plan, error: NoGainError, attempt: int) -> Plan:
        """Return the plan at half the radius, or raise `NoGainError` with its likely cause."""
        system = plan.loop.system
        properties = plan.loop.properties
        if not plan.uses_model:  # With a model, planning has asked already.
            properties.require_stabilizable()

        last = self.stages[-1] if self.stages else None
        fault = system.fault(plan.starts.radius, last.gain if last else None)
        if fault:
            raise NoGainError(f"{error.reason} The likely cause: {fault}", error.discount)

        undiscounted_gain = last.gain if last and last.discount == 1 else None
        advice = explain.radius_advice(plan, undiscounted_gain)
        radius_was_derived = self.task.radius is None and properties.natural_scales is not None
        ran_out = attempt >= ATTEMPTS or len(self.stages) == plan.training.max_stages
        if ran_out or not (radius_was_derived and advice.smaller_may_succeed):
            raise NoGainError(error.reason + advice.text, error.discount)
        return _at_half_radius(plan)


def _at_half_radius(plan: Plan) -> Plan:
    """Return the plan at half its radius, and say so."""
    radius = round_down(plan.starts.radius / 2)
    log.info(
        "A radius of %g (SI) is too large; annealing again at %g (SI).", plan.starts.radius, radius
    )
    return plan.at_radius(radius)


def _late_plan(plan: Plan) -> Plan | None:
    """Return the plan that trains for one more period of delay, unless this one did."""
    if plan.training.is_late:
        return None
    log.info("The gain has no delay margin; annealing again for one more period of delay.")
    return replace(plan, training=replace(plan.training, is_late=True))


def _pop_callable(settings: dict[str, Any], key: str) -> Any:
    """Remove and return the setting `key` if it is a callable. Otherwise return None."""
    return settings.pop(key) if callable(settings.get(key)) else None


def _introduce(system: System, task: Task) -> None:
    """Say how the system was read, and what may surprise its owner."""
    # Bad settings are found before any note is shown, so that their error stands alone.
    loop = require_trainable(task, system)

    for note in system.notes:
        log.info("%s", note)
    for index in loop.drifting:
        log.info(
            "q: %s has no weight and affects nothing that has, so it is left to drift.",
            system.states[index],
        )
    warnings = [*system.warnings, *cautions.drift_to_stops(loop)]
    if loop.properties.is_deployable:
        warnings += loop.plant.training_warnings(task.substeps)
    for message in warnings:
        warn(message)
