"""Gradients and curvature from costs alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..numerics.arrays import Array
from ..numerics.sampling import directions

Costs = Callable[[Sequence[Array]], Array]

STEP = 0.05
"""The probing distance along an axis. At unit curvature it changes the cost by 0.1%: above noise, and near linear."""

FULL_CURVATURE = 12
"""The most entries of K for which cross curvatures are measured too; their number grows as its square."""


class Probe:
    """Central differences along axes that it keeps scaled so that the curvature of J along each is about J.

    The axes carry over from gain to gain and from stage to stage, so each estimate starts well conditioned.

    With `rng` this is the paper's zeroth-order oracle, `d / (2 h N) * sum (J(K + h U) - J(K - h U)) U` over N = d
    directions U. Each is uniform on the unit sphere of those axes, and they are drawn orthogonal to cut the variance.
    """

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator | None = None) -> None:
        self.shape, self.rng = shape, rng
        self.axes: Array = np.empty(0)
        self._last: tuple[Costs, Array, float, Array, Array] | None = None

    def _moved(self, K: Array, offset: Array) -> Array:
        return np.asarray(K + STEP * offset.reshape(self.shape))

    def gradient(self, costs: Costs, K: Array, cost: float) -> Array:
        """Estimate the gradient at K, whose cost is `cost`."""
        size = K.size
        if not self.axes.size:
            self.axes = np.eye(size)
        if self.rng is not None:
            self.axes = directions(size, size, self.rng) @ self.axes
        ahead, behind, curvature = np.zeros(size), np.zeros(size), np.zeros(size)
        unsure = np.arange(size)
        for attempt in range(12):
            if attempt:
                self.axes[unsure] /= np.sqrt(np.clip(curvature[unsure], 1e-2, 1e3))[:, None]
            both = costs([self._moved(K, sign * self.axes[i]) for sign in (1, -1) for i in unsure])
            ahead[unsure], behind[unsure] = both.reshape(2, -1)
            curvature = np.abs(ahead + behind - 2 * cost) / (STEP**2 * cost)
            # A flat axis may be flat at every length, and a steep one may straddle a jump, so neither is chased far.
            unsure = np.flatnonzero(
                (curvature > (16 if attempt < 3 else 400)) | (curvature < 1 / 16) & (attempt < 3)
            )
            if not len(unsure):
                break
        self._last = costs, K, cost, ahead, curvature
        return np.asarray(
            np.linalg.solve(self.axes, (ahead - behind) / (2 * STEP)).reshape(self.shape)
        )

    def scaling(self) -> Callable[[Array], Array]:
        """Measure the curvature where `gradient` was last called, rescale the axes by it, and return its inverse."""
        if self._last is None:
            raise RuntimeError("scaling needs a gradient at the same gain first")
        (costs, K, cost, ahead, curvature), self._last = self._last, None
        hessian = np.diag(curvature)
        pairs = list(itertools.combinations(range(K.size), 2)) if K.size <= FULL_CURVATURE else []
        corners = (
            costs([self._moved(K, self.axes[i] + self.axes[j]) for i, j in pairs])
            if pairs
            else np.empty(0)
        )
        for (i, j), corner in zip(pairs, corners, strict=True):
            bound = np.sqrt(curvature[i] * curvature[j])
            hessian[i, j] = hessian[j, i] = np.clip(
                (corner - ahead[i] - ahead[j] + cost) / (STEP**2 * cost), -bound, bound
            )
        strengths, turn = np.linalg.eigh(hessian)
        self.axes = axes = (turn / np.sqrt(np.clip(np.abs(strengths), 0.05, 400))).T @ self.axes
        return lambda gradient: (axes.T @ (axes @ gradient.ravel()) / cost).reshape(self.shape)
