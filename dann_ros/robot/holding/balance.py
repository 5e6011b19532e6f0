"""Finding the equilibrium that a user means by a pose, or explaining why it cannot be held."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, quote
from ...numerics.arrays import Array
from ..equations.statics import Statics
from ..tree import BASE, Tree

SNAP_DISTANCE = 0.02
"""How far a pose may be moved to reach an equilibrium, in rad or m.

This is enough for 3.14 to become π, or 1.57 to become π/2, and too little to change what was meant.
"""

_ANGLE_CLEARANCE = 2e-3
"""How near to a stop a pose may be, in rad. 3.14 and π are 1.6e-3 apart."""

_SLIDER_CLEARANCE = 1e-6
"""The same for a prismatic joint, in m."""

_NEWTON_ITERATIONS = 12
_LONGEST_NEWTON_STEP = 0.5

_SEARCH_STARTS = 8
"""From how many random poses the search for one that can be held begins."""

_USABLE_EFFORT = 0.9
"""The share of its limit that a joint may spend on holding a suggested pose. The rest steers."""


@dataclass(frozen=True, eq=False)
class Balance:
    """The static balance of a tree.

    `limits` holds the largest effort of each joint, which is 0 for a passive joint.
    """

    tree: Tree
    statics: Statics
    limits: Array
    gravity: float

    @property
    def passive(self) -> Array:
        """For each joint, whether it can exert no effort."""
        return np.asarray(self.limits == 0)

    @property
    def effort_tolerance(self) -> Array:
        """For each joint, the effort that is small enough to come from rounding in the file.

        It is a millionth of the weight that the joint carries, which for a rotating joint acts at
        the robot's size, plus a little for a spring. It is never zero, so it can be divided by.
        """
        bodies = self.tree.bodies
        carried_mass = np.array([body.inertia.mass for body in bodies])
        for index, body in reversed(list(enumerate(bodies))):
            if body.parent != BASE:
                carried_mass[body.parent] += carried_mass[index]

        levers = np.array([1.0 if body.is_prismatic else self.tree.size for body in bodies])
        springs = np.array([abs(body.joint.spring.stiffness) for body in bodies])
        return np.asarray(1e-6 * self.gravity * carried_mass * levers + 1e-9 * springs + 1e-300)

    def equilibrium_near(self, pose: Array) -> Array:
        """Return the equilibrium at `pose`, or within `SNAP_DISTANCE` of it.

        Raises:
            InputError: The pose is on a stop, or cannot be held. In the second case the message
                gives the nearest pose that can.
        """
        self._require_clear_of_stops(pose)
        pose = self._snapped(pose)

        overloaded = self._overloaded(pose)
        if overloaded.any():
            indices = np.flatnonzero(overloaded).tolist()
            reasons = [self._overload_reason(pose, index) for index in indices]
            raise InputError(f"cannot be held: {'; '.join(reasons)}. {self._advice(pose)}")

        self._require_clear_of_stops(pose)
        return pose

    def free_joints(self, pose: Array) -> Array:
        """Return, for each joint, whether it can leave `pose` with no holding effort changing."""
        holding_efforts = self.statics.holding_efforts(pose)
        tolerance = self.effort_tolerance

        def needs_same_efforts(other_pose: Array) -> bool:
            """Return whether the efforts that hold `pose` hold `other_pose` too."""
            change = np.abs(self.statics.holding_efforts(other_pose) - holding_efforts)
            return bool((change <= tolerance).all())

        # Two unequal moves, because one alone could end at a mirror image of the pose.
        free = [
            needs_same_efforts(pose + move) and needs_same_efforts(pose - 2 * move)
            for move in np.eye(len(pose))
        ]
        return np.array(free)

    def _snapped(self, pose: Array) -> Array:
        """Return a pose within `SNAP_DISTANCE` that balances the passive joints, or else `pose`."""
        passive = self.passive
        out_of_balance = np.abs(self.statics.holding_efforts(pose)) > 1e-6 * self.effort_tolerance
        if not out_of_balance[passive].any():
            return pose

        # An equilibrium that needs no effort comes first: a pendubot at 3.14 is meant to be at π.
        every_joint = np.ones_like(passive)
        attempts = [(every_joint, every_joint), (passive, passive), (passive, every_joint)]
        for balanced, moving in attempts:
            candidate = self._newton(pose, balanced, moving)
            is_near = np.abs(candidate - pose).max() <= SNAP_DISTANCE
            if is_near and not self._overloaded(candidate)[passive].any():
                return candidate
        return pose

    def _overloaded(self, pose: Array) -> Array:
        """Return, for each joint, whether holding `pose` takes more effort than it can spare."""
        needed = np.abs(self.statics.holding_efforts(pose))
        out_of_balance = needed > self.effort_tolerance
        saturated = needed >= self.limits
        return np.asarray(np.where(self.passive, out_of_balance, saturated))

    def _newton(self, pose: Array, balanced: Array, moving: Array) -> Array:
        """Return where Newton's method ends, which seeks zero effort at the `balanced` joints.

        Only the `moving` joints change. Both are masks. The result may not have converged.
        """
        pose = pose.copy()
        tolerance = self.effort_tolerance[balanced, None]
        for _ in range(_NEWTON_ITERATIONS):
            jacobian = self.statics.stiffness(pose)[np.ix_(balanced, moving)]
            jacobian[np.abs(jacobian) < tolerance] = 0
            residual = self.statics.holding_efforts(pose)[balanced]
            step = np.linalg.lstsq(jacobian, residual, rcond=1e-9)[0]
            pose[moving] -= np.clip(step, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)
        return pose

    def _require_clear_of_stops(self, pose: Array) -> None:
        """Raise `InputError` if a joint is on or past one of its stops."""
        for body, position in zip(self.tree.bodies, pose, strict=True):
            lower, upper = body.stops
            clearance = _SLIDER_CLEARANCE if body.is_prismatic else _ANGLE_CLEARANCE
            margin = min(clearance, 0.01 * (upper - lower))
            if not lower + margin < position < upper - margin:
                raise InputError(
                    f"{quote(body.joint.name)} at {position:g} {body.unit} is on or past its stop "
                    f"(its limits are {lower:g} to {upper:g}). Choose a pose between them, widen "
                    "the limits, or freeze it with lock."
                )

    def _overload_reason(self, pose: Array, index: int) -> str:
        """Return a clause that says by how much one joint fails to hold `pose`."""
        body = self.tree.bodies[index]
        name = quote(body.joint.name)
        needed = f"{abs(self.statics.holding_efforts(pose)[index]):.4g} {body.effort_unit}"
        if self.passive[index]:
            return f"{name} is not driven and is out of balance by {needed}"
        return f"{name} needs {needed}, and its effort limit is {self.limits[index]:g}"

    def _advice(self, pose: Array) -> str:
        """Return a sentence that says what to do about a pose that cannot be held."""
        candidates = self._holdable_poses_near(pose)
        if not candidates:
            return (
                "No pose that can be held was found; drive or lock those joints, or raise the "
                "effort limit."
            )

        nearest = min(candidates, key=lambda candidate: float(np.linalg.norm(candidate - pose)))
        # Adding 0 turns -0.0 into 0.0.
        entries = [
            f"{name}: {round(position, 4) + 0:g}"
            for name, position in zip(self.tree.joints, nearest, strict=True)
        ]
        return f"The nearest pose that can be held is {{{', '.join(entries)}}}."

    def _holdable_poses_near(self, pose: Array) -> list[Array]:
        """Return poses that can be held, found by least squares from random starts about `pose`."""
        from scipy.optimize import least_squares

        lower_stops, upper_stops = np.array([body.stops for body in self.tree.bodies]).T
        margin = np.minimum(0.02 * (upper_stops - lower_stops), 0.05)
        lower = lower_stops + margin
        upper = upper_stops - margin
        effort_scale = 1e6 * self.effort_tolerance

        def residuals(q: Array, distance_weight: float) -> Array:
            """Return each joint's relative shortfall of effort, then its distance from `pose`."""
            shortfall = np.maximum(
                np.abs(self.statics.holding_efforts(q)) - _USABLE_EFFORT * self.limits, 0
            )
            return np.concatenate([shortfall / effort_scale, distance_weight * (q - pose)])

        directions = np.random.default_rng(0).normal(size=(_SEARCH_STARTS, len(pose)))
        distances = np.geomspace(0.01, 1.5, _SEARCH_STARTS)
        every_joint = np.ones(len(pose), bool)

        found = []
        for perturbation in directions * distances[:, None]:
            q = np.clip(pose + perturbation, lower, upper)
            for distance_weight in (1e-2, 1e-4):
                q = least_squares(
                    residuals, q, bounds=(lower, upper), args=(distance_weight,), max_nfev=60
                ).x
            q = self._newton(q, balanced=self.passive, moving=every_joint)

            within_stops = (q > lower - margin) & (q < upper + margin)
            if not self._overloaded(q).any() and within_stops.all():
                found.append(q)
        return found
