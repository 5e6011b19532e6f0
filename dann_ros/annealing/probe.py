"""Gradients and curvature from costs alone, by finite differences.

K is treated as a vector of d entries. An axis a is a direction in that space, with a length. The
curvature along it is always relative to the cost: a'(∇²J) a / J.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.sampling import directions

Costs = Callable[[Sequence[Array]], Array]
"""A function that returns the cost of each of several gains."""

STEP = 0.05
"""h, the probing distance along an axis.

At unit curvature it changes the cost by 0.1%, which is above noise and still nearly linear.
"""

FULL_CURVATURE = 12
"""The largest d for which cross curvatures are measured too, since their number grows as d²."""

_MAX_ROUNDS = 12
"""The most times that an axis is measured for one gradient, being rescaled in between."""

_STRICT_ROUNDS = 3
"""After this many rounds, only an axis whose curvature is above `_MAX_CURVATURE` is rescaled."""

_CURVATURE_TOLERANCE = 16
"""An axis is well scaled if its curvature is within this factor of 1."""

_MIN_CURVATURE = 0.05
_MAX_CURVATURE = 400
"""The range that the Hessian's eigenvalues are clipped to, before the axes are rescaled."""


@dataclass(frozen=True)
class _Measurement:
    """What estimating a gradient measured, which the Hessian reuses.

    Attributes:
        forward: J(K + h a) for each axis a, shaped (d,).
        curvature: |J(K + h a) + J(K - h a) - 2 J(K)| / (h² J(K)) for each axis, shaped (d,).
    """

    costs: Costs
    K: Array
    cost: float
    forward: Array
    curvature: Array


class Probe:
    """Estimates ∇J by central differences, along axes that it keeps scaled to unit curvature.

    Along each axis a,

        <a, ∇J> ≈ (J(K + h a) - J(K - h a)) / (2 h).

    The axes carry over from gain to gain and from stage to stage, so each estimate starts well
    conditioned.

    With `rng`, the axes are rotated at random before each estimate. In the coordinates of the axes,
    that gives the paper's zeroth-order oracle,

        ∇J ≈ d / (2 h N) Σ (J(K + h U) - J(K - h U)) U,

    over N = d directions U. Each is uniform on the unit sphere, and they are drawn orthogonal to
    cut the variance.

    Attributes:
        shape: the shape of a gain, (inputs, states).
        axes: one axis to a row, shaped (d, d). It is empty before the first estimate.
    """

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator | None = None) -> None:
        self.shape = shape
        self.rng = rng
        self.axes: Array = np.empty(0)
        self._last: _Measurement | None = None

    def gradient(self, costs: Costs, K: Array, cost: float) -> Array:
        """Return an estimate of ∇J at K, shaped like K. `cost` is J(K)."""
        if not self.axes.size:
            self.axes = np.eye(K.size)
        if self.rng is not None:
            rotation = directions(K.size, K.size, self.rng)
            self.axes = rotation @ self.axes

        forward, backward, curvature = self._measure_axes(costs, K, cost)
        self._last = _Measurement(costs, K, cost, forward, curvature)

        slopes = (forward - backward) / (2 * STEP)
        gradient = np.linalg.solve(self.axes, slopes)
        return np.asarray(gradient.reshape(self.shape))

    def _measure_axes(self, costs: Costs, K: Array, cost: float) -> tuple[Array, Array, Array]:
        """Return J(K + h a), J(K - h a) and the curvature for each axis a, each shaped (d,).

        An axis whose curvature is far from 1 is rescaled and measured again.
        """
        forward = np.zeros(K.size)
        backward = np.zeros(K.size)
        curvature = np.zeros(K.size)
        pending = np.arange(K.size)

        for rounds_done in range(_MAX_ROUNDS):
            if rounds_done > 0:
                rescaling = np.sqrt(np.clip(curvature[pending], 1e-2, 1e3))
                self.axes[pending] /= rescaling[:, None]

            forward_gains = [self._moved(K, self.axes[i]) for i in pending]
            backward_gains = [self._moved(K, -self.axes[i]) for i in pending]
            both_ways = costs(forward_gains + backward_gains)
            forward[pending], backward[pending] = both_ways.reshape(2, -1)
            curvature = np.abs(forward + backward - 2 * cost) / (STEP**2 * cost)

            pending = _badly_scaled(curvature, strict=rounds_done < _STRICT_ROUNDS)
            if pending.size == 0:
                break
        return forward, backward, curvature

    def scaling(self) -> Callable[[Array], Array]:
        """Return the inverse Hessian of J where `gradient` was last called, as a function.

        The axes become the Hessian's eigenvectors, scaled to unit curvature. With those as the rows
        of M, the inverse Hessian is M'M / J.

        Raises:
            RuntimeError: if `gradient` has not been called since the last call.
        """
        measurement = self._last
        if measurement is None:
            raise RuntimeError("scaling needs a gradient at the same gain first")
        self._last = None

        eigenvalues, eigenvectors = np.linalg.eigh(self._hessian(measurement))
        curvatures = np.clip(np.abs(eigenvalues), _MIN_CURVATURE, _MAX_CURVATURE)
        axes = (eigenvectors / np.sqrt(curvatures)).T @ self.axes
        self.axes = axes

        def inverse_hessian(gradient: Array) -> Array:
            """Return the Newton step of a gradient, in the same shape."""
            slopes = axes @ gradient.ravel()
            step: Array = axes.T @ slopes / measurement.cost
            return step.reshape(self.shape)

        return inverse_hessian

    def _hessian(self, measurement: _Measurement) -> Array:
        """Return ∇²J / J in the coordinates of the axes, shaped (d, d).

        The entry of two different axes a and b takes one more cost query:

            (J(K + h a + h b) - J(K + h a) - J(K + h b) + J(K)) / (h² J(K)).

        These entries stay zero if d is above `FULL_CURVATURE`.
        """
        K = measurement.K
        cost = measurement.cost
        forward = measurement.forward
        curvature = measurement.curvature

        hessian = np.diag(curvature)
        if not 2 <= K.size <= FULL_CURVATURE:
            return hessian

        pairs = list(itertools.combinations(range(K.size), 2))
        corners = [self._moved(K, self.axes[i] + self.axes[j]) for i, j in pairs]
        for (i, j), corner_cost in zip(pairs, measurement.costs(corners), strict=True):
            cross = (corner_cost - forward[i] - forward[j] + cost) / (STEP**2 * cost)
            bound = np.sqrt(curvature[i] * curvature[j])  # As in a positive semidefinite matrix.
            hessian[i, j] = hessian[j, i] = np.clip(cross, -bound, bound)
        return hessian

    def _moved(self, K: Array, axis: Array) -> Array:
        """Return K + h a, for an axis a shaped (d,)."""
        return np.asarray(K + STEP * axis.reshape(self.shape))


def _badly_scaled(curvature: Array, strict: bool) -> Array:
    """Return the indices of the axes to rescale and measure again.

    A flat axis may be flat at every length, and a steep one may straddle a jump of the cost. So
    only the first rounds are `strict`, and later ones rescale only the very steep.
    """
    if not strict:
        return np.flatnonzero(curvature > _MAX_CURVATURE)

    too_steep = curvature > _CURVATURE_TOLERANCE
    too_flat = curvature < 1 / _CURVATURE_TOLERANCE
    return np.flatnonzero(too_steep | too_flat)
