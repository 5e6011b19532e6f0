"""Designing a loop's compensator, but for its gain K and what `quieting` tunes.

The observer's gains are annealed too, from zero, on the dual system. No Riccati equation is solved.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import InputError, NoGainError
from ...law.records.design import Design
from ...loop.estimation import Estimation
from ...loop.linear import LinearLoop
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.rounding import significant
from ...oracles.exact import small_signal_gain
from ...systems.base import state_signals
from ...systems.matrices.linear import LinearSystem

FAST_BANDWIDTH = 1.0
"""The observer's at most, in rad a period. A higher one adds noise, and little to the basin."""

INTEGRAL_RATE = 0.125
"""An integral is weighted as its error is, after this share of the natural rate has acted on it."""

LEARNING_RATE = 0.5
"""How fast a friction is learned, as a share of the natural rate."""

WINDUP_EXCESS = 0.1
"""An integrator stands still once a limit cuts this share of a large command off."""


def compensated(loop: Loop, bandwidth: float = FAST_BANDWIDTH) -> Loop:
    """Return the loop with the compensator that suits its system, and that law's terms in its cost.

    `bandwidth` is the observer's, in rad a period. A loop on an exact channel is unchanged.

    Raises:
        NoGainError: if the readings do not show enough for an observer.
    """
    channel = loop.channel
    if channel.is_exact:
        return loop
    facts = loop.properties.compensation()
    period = loop.system.period
    problem = Estimation.of(facts, channel, period)
    commands = len(loop.R)
    padding = ((0, 0), (0, len(channel.lagging)))

    gain = observer_gain(problem, bandwidth)

    # An integrator stops for its own joint's drive. One on a passive joint stops for any.
    windup = np.ones((len(facts.integrated), commands))
    for row, own_input in enumerate(facts.own_inputs):
        if own_input is not None:
            windup[row] = np.eye(commands)[own_input]

    lagging = [f"{loop.system.inputs[index]}/lagged" for index in channel.lagging]
    design = Design(
        readings=[signal.name for signal in channel.readings],
        estimates=[*loop.system.states, *lagging],
        integrated=facts.integrated,
        delay=loop.delay,
        past=max(loop.delay, 1) if len(facts.change_ratios) else loop.delay,
        A=_tidy(problem.A),
        B=_tidy(problem.B),
        C=problem.C,
        observer_gain=gain,
        quiet_gain=gain,
        quiet_zone=np.zeros(len(channel.readings)),
        servo=np.pad(facts.servo, padding),
        windup=significant(windup / (WINDUP_EXCESS * facts.command_sizes), 3),
        friction=facts.friction,
        speeds=np.pad(_tidy(facts.speeds), padding),
        friction_lead=np.full(commands, 2.0),
        friction_width=np.full(commands, 0.5),
        friction_rate=significant(np.full(commands, LEARNING_RATE * facts.rate * period), 3),
        slew=significant(facts.slew, 3),
        traction=significant(facts.traction, 3),
        back_emf=np.pad(significant(facts.back_emf, 10), padding),
        deadband=facts.deadband,
        holding=facts.holding,
    )
    return priced(loop.with_design(design))


def priced(loop: Loop) -> Loop:
    """Return the loop with weights on its law's integrals and on the change of its commands."""
    if loop.channel.is_exact:
        return loop
    facts = loop.properties.compensation()
    integrated = loop.design.integrated if loop.design else []
    rows = [loop.system.states.index(name) for name in integrated]
    error_weights = np.diag(loop.Q)[rows]
    for name, weight in zip(integrated, error_weights.tolist(), strict=True):
        if not weight:
            raise InputError(f"q: {name} has an integrator, so its weight cannot be 0.")
    ratios = facts.change_ratios
    return replace(
        loop,
        integral_weights=significant(error_weights * (INTEGRAL_RATE * facts.rate) ** 2, 3),
        change_weights=significant(np.diag(loop.R)[: len(ratios)] * ratios, 3),
    )


def observer_gain(problem: Estimation, bandwidth: float, wander: float = 0.0) -> Array:
    """Return the gain that corrects a prediction, for the noise of `Estimation.normalized`.

    The best predictor of (A, C) is the best regulator of (A', C'), with the noises' covariances as
    its weights. The Lyapunov solution of that regulator is the covariance of the prediction.
    """
    A, C, noise, sizes = problem.normalized(bandwidth, wander)
    dual = LinearSystem(A.T, C.T)
    loop = Loop(
        system=dual,
        signals=state_signals(dual),
        Q=noise,
        R=np.eye(len(C)),
        effort_limit=dual.effort_limit,
        scale=np.ones(len(A)),
    )
    try:
        predictor, _ = small_signal_gain(loop)
    except NoGainError as error:
        raise NoGainError(
            f"no observer was found for these readings: {error.reason} Measure more of the state.",
            error.discount,
        ) from None
    covariance = LinearLoop(loop).value(predictor) * np.outer(sizes, sizes)
    return _tidy(problem.correction_gain(covariance))


def _tidy(matrix: Array) -> Array:
    """Return the matrix to ten digits, with 0 for what is only rounding within its row."""
    is_rounding = np.abs(matrix) < 1e-13 * np.abs(matrix).max(axis=1, keepdims=True)
    return significant(np.where(is_rounding, 0.0, matrix), 10)
