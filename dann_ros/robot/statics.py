"""The terms of a tree's equations of motion at rest, as numerical functions of position."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..numerics.arrays import Array
from .batched import BatchedFunction
from .dynamics import FACTORS, equations_of_motion
from .tree import Tree


class Statics:
    """The mass matrix M(q), the holding efforts g(q) and their Jacobian, at any position q."""

    def __init__(self, tree: Tree, gravity: float) -> None:
        """Build the functions for `tree`, under a `gravity` in m/s² along the base's -z."""
        count = len(tree.bodies)
        factor_count = len(FACTORS) * count
        q = ca.SX.sym("q", count)
        factors = ca.SX.sym("p", factor_count)
        mass_matrix, weight = equations_of_motion(
            tree, pose=np.zeros(count), gravity=gravity, q=q, dq=ca.SX.zeros(count), factors=factors
        )

        self._nominal_factors = np.ones(factor_count)
        self._weight = ca.Function("weight", [q, factors], [weight])
        self._matrices = ca.Function("rest", [q, factors], [mass_matrix, ca.jacobian(weight, q)])
        self._batch_weight = BatchedFunction(ca.Function("g", [q, factors], [ca.densify(weight)]))
        self._batch_mass = BatchedFunction(
            ca.Function("M", [q, factors], [ca.vec(ca.densify(mass_matrix))])
        )

    def holding_efforts(self, q: Array, factors: Array | None = None) -> Array:
        """Return g(q): the effort that each joint needs to hold `q` against gravity and springs.

        With `factors`, this is for that variant of the robot; see `dynamics.FACTORS`.
        """
        if factors is None:
            factors = self._nominal_factors
        return np.asarray(self._weight(q, factors).full().ravel())

    def mass_matrix(self, q: Array) -> Array:
        """Return M(q), shaped (joints, joints)."""
        mass_matrix, _ = self._matrices(q, self._nominal_factors)
        return np.asarray(mass_matrix.full())

    def batch_holding_efforts(self, q: Array) -> Array:
        """Return the nominal g(q) for each row of `q`."""
        return self._batch_weight(q, np.tile(self._nominal_factors, (len(q), 1)))

    def batch_mass_matrix(self, q: Array, factors: Array) -> Array:
        """Return M(q) for each row of `q` and of `factors`, shaped (rows, joints, joints)."""
        rows, joints = q.shape
        return self._batch_mass(q, factors).reshape(rows, joints, joints)

    def stiffness(self, q: Array) -> Array:
        """Return dg/dq, the Jacobian of `holding_efforts`, shaped (joints, joints)."""
        _, stiffness = self._matrices(q, self._nominal_factors)
        return np.asarray(stiffness.full())
