"""The terms of a tree's equations of motion at rest, as numerical functions of position."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ...law.symbols import vector_of
from ...numerics.arrays import Array
from ..hardware.parameters import Inertias
from ..tree import Tree
from .batched import BatchedFunction
from .dynamics import equations_of_motion


class Statics:
    """The mass matrix M(q), the holding efforts g(q) and their Jacobian, at any position q."""

    def __init__(self, tree: Tree, gravity: float) -> None:
        """Build the functions for `tree`, under a `gravity` in m/s² along the base's -z."""
        self._tree = tree
        self._gravity = gravity
        self.inertias = Inertias.of([body.inertia for body in tree.bodies])
        q = ca.SX.sym("q", len(tree.bodies))
        mass_matrix, weight = equations_of_motion(tree, np.zeros(q.numel()), gravity, q, 0 * q)
        self._weight = ca.Function("weight", [q], [weight])
        self._matrices = ca.Function("rest", [q], [mass_matrix, ca.jacobian(weight, q)])

    def holding_efforts(self, q: Array) -> Array:
        """Return g(q): the effort that each joint needs to hold `q` against gravity and springs."""
        return np.asarray(self._weight(q).full().ravel())

    def mass_matrix(self, q: Array) -> Array:
        """Return M(q), shaped (joints, joints)."""
        return np.asarray(self._matrices(q)[0].full())

    def stiffness(self, q: Array) -> Array:
        """Return dg/dq, the Jacobian of `holding_efforts`, shaped (joints, joints)."""
        return np.asarray(self._matrices(q)[1].full())

    def batch_holding_efforts(self, q: Array, inertias: Inertias | None = None) -> Array:
        """Return g(q) for each row of `q`, and of `inertias` if those are not the tree's own."""
        return self._of_builds[1](q, *self._rows(len(q), inertias))

    def batch_mass_matrix(self, q: Array, inertias: Inertias | None = None) -> Array:
        """Return M(q) likewise, shaped (rows, joints, joints)."""
        rows, joints = q.shape
        return self._of_builds[0](q, *self._rows(rows, inertias)).reshape(rows, joints, joints)

    def _rows(self, rows: int, inertias: Inertias | None) -> Sequence[Array]:
        """Return the inertias, or the tree's own once for each row."""
        return inertias or [np.repeat(each[None], rows, axis=0) for each in self.inertias]

    @cached_property
    def _of_builds(self) -> list[BatchedFunction]:
        """M and g, as functions of q and of the parts of `Inertias`."""
        q = ca.SX.sym("q", len(self._tree.bodies))
        symbols = [ca.SX.sym("p", each.size) for each in self.inertias]
        entries = [
            vector_of(ca.vertsplit(symbol)).reshape(each.shape)
            for symbol, each in zip(symbols, self.inertias, strict=True)
        ]
        terms = equations_of_motion(
            self._tree, np.zeros(q.numel()), self._gravity, q, 0 * q, Inertias(*entries)
        )
        dense = [ca.vec(ca.densify(term)) for term in terms]
        return [BatchedFunction(ca.Function("at_rest", [q, *symbols], [term])) for term in dense]
