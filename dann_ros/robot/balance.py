"""Finding the equilibrium that a user means by a pose, or saying why it cannot be held."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, quote
from ..numerics.arrays import Array
from .dynamics import Statics
from .tree import Tree

HAIR = 0.02
"""How far a pose may snap, in rad or m: enough for 3.14 or 1.57, and too little to change what was meant."""


@dataclass(frozen=True, eq=False)
class Balance:
    """The static balance of a tree whose joints can exert at most `limits`, which is 0 for a passive joint."""

    tree: Tree
    statics: Statics
    limits: Array
    gravity: float

    @property
    def negligible(self) -> Array:
        """For each joint, the effort that is rounding in the file: a millionth of the weight that it carries."""
        carried = np.array([body.inertia.mass for body in self.tree.bodies])
        for index, body in reversed(list(enumerate(self.tree.bodies))):
            if body.parent >= 0:
                carried[body.parent] += carried[index]
        levers = np.array([1.0 if body.slides else self.tree.size for body in self.tree.bodies])
        springs = np.array([abs(body.joint.spring.stiffness) for body in self.tree.bodies])
        return np.asarray(1e-6 * self.gravity * carried * levers + 1e-9 * springs + 1e-300)

    def hold(self, pose: Array) -> Array:
        """Return the equilibrium at or a hair from `pose`. Otherwise raise `InputError` with the nearest one."""
        self._require_clear_of_stops(pose)
        passive = self.limits == 0
        if (np.abs(self.statics.weight(pose)) > 1e-6 * self.negligible)[passive].any():
            # An equilibrium that needs no effort comes first: a pendubot typed at 3.14 is meant to be at pi.
            everything = np.ones_like(passive)
            for balanced, moving in (
                (everything, everything),
                (passive, passive),
                (passive, everything),
            ):
                snapped = self._newton(pose, balanced, moving)
                if (
                    np.abs(snapped - pose).max() <= HAIR
                    and not self._excess(snapped)[passive].any()
                ):
                    pose = snapped
                    break
        if (excess := self._excess(pose)).any():
            raise InputError(
                f"cannot be held: {self._complaint(pose, excess)}. {self._advice(pose)}"
            )
        self._require_clear_of_stops(pose)
        return pose

    def free_joints(self, pose: Array) -> Array:
        """Return which joints can move away from `pose` with the holding efforts unchanged."""
        held = self.statics.weight(pose)
        return np.array(
            [
                all(
                    (
                        np.abs(self.statics.weight(pose + move * axis) - held) <= self.negligible
                    ).all()
                    for move in (1, -2)
                )
                for axis in np.eye(len(pose))
            ]
        )

    def _excess(self, pose: Array) -> Array:
        needed = np.abs(self.statics.weight(pose))
        return np.asarray(
            np.where(self.limits == 0, needed > self.negligible, needed >= self.limits)
        )

    def _newton(self, pose: Array, balanced: Array, moving: Array) -> Array:
        pose = pose.copy()
        for _ in range(12):
            slope = self.statics.stiffness(pose)[np.ix_(balanced, moving)]
            slope[np.abs(slope) < self.negligible[balanced, None]] = 0
            step = np.linalg.lstsq(slope, self.statics.weight(pose)[balanced], rcond=1e-9)[0]
            pose[moving] -= np.clip(step, -0.5, 0.5)
        return pose

    def _require_clear_of_stops(self, pose: Array) -> None:
        for body, position in zip(self.tree.bodies, pose, strict=True):
            lower, upper = body.stops
            margin = min(
                2e-3 if not body.slides else 1e-6, 0.01 * (upper - lower)
            )  # 3.14 and pi are 1.6e-3 apart.
            if not lower + margin < position < upper - margin:
                raise InputError(
                    f"{quote(body.joint.name)} at {position:g} {body.unit} is on or past its stop (its limits are "
                    f"{lower:g} to {upper:g}). Choose a pose between them, widen the limits, or freeze it with lock."
                )

    def _complaint(self, pose: Array, excess: Array) -> str:
        parts = []
        for index in np.flatnonzero(excess):
            body, needed, limit = (
                self.tree.bodies[index],
                abs(self.statics.weight(pose)[index]),
                self.limits[index],
            )
            name, unit = quote(body.joint.name), body.effort_unit
            parts.append(
                f"{name} needs {needed:.4g} {unit}, and its effort limit is {limit:g}"
                if limit
                else f"{name} is not driven and is out of balance by {needed:.4g} {unit}"
            )
        return "; ".join(parts)

    def _advice(self, pose: Array) -> str:
        from scipy.optimize import least_squares

        lower, upper = np.array([body.stops for body in self.tree.bodies]).T
        margin = np.minimum(0.02 * (upper - lower), 0.05)
        lower, upper = lower + margin, upper - margin

        def residuals(q: Array, pull: float) -> Array:
            over = np.maximum(
                np.abs(self.statics.weight(q)) - 0.9 * self.limits, 0
            )  # Leave effort to steer with.
            return np.concatenate([over / (1e6 * self.negligible), pull * (q - pose)])

        found = []
        for nudge in (
            np.random.default_rng(0).normal(size=(8, len(pose)))
            * np.geomspace(0.01, 1.5, 8)[:, None]
        ):
            q = np.clip(pose + nudge, lower, upper)
            for pull in (1e-2, 1e-4):
                q = least_squares(residuals, q, bounds=(lower, upper), args=(pull,), max_nfev=60).x
            q = self._newton(q, self.limits == 0, np.ones(len(q), bool))
            if not self._excess(q).any() and ((q > lower - margin) & (q < upper + margin)).all():
                found.append(q)
        if not found:
            return "No pose that can be held was found; drive or lock those joints, or raise the effort limit."
        best = min(found, key=lambda q: float(np.linalg.norm(q - pose)))
        shown = ", ".join(
            f"{name}: {round(q, 4) + 0:g}" for name, q in zip(self.tree.joints, best, strict=True)
        )
        return f"The nearest pose that can be held is {{{shown}}}."
