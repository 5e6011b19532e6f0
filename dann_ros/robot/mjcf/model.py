"""A compiled model, with the names and the lookups that its translation needs."""

from __future__ import annotations

from collections.abc import Iterable

import mujoco
import numpy as np
from mujoco import MjModel, mjtDisableBit, mjtJoint, mjtObj, mjtTrn

from ...errors import InputError, quote
from ...numerics.arrays import Array
from ..geometry import Transform, from_quaternion

WORLD = 0
ON_JOINT = (mjtTrn.mjTRN_JOINT, mjtTrn.mjTRN_JOINTINPARENT)


class Model:
    """The robot in a scene: each tree of bodies that has a motor, or if none has, each fixed one.

    Bodies, joints and the rest are MuJoCo's indices.

    Attributes:
        mj: MuJoCo's model of the whole scene.
        qpos: its keyframe "home", or else `qpos0`.
        bodies, joints: the robot's, parents first. A free joint is not among them.
        free_joint: that of its root; None for a fixed base.
        left_out: the roots of the other trees that can move.
    """

    def __init__(self, mj: MjModel) -> None:
        self.mj = mj
        home = mujoco.mj_name2id(mj, mjtObj.mjOBJ_KEY, "home")
        self.qpos: Array = np.array(mj.key_qpos[home] if home >= 0 else mj.qpos0)

        root_of = mj.body_rootid[mj.jnt_bodyid]
        is_free = mj.jnt_type == mjtJoint.mjJNT_FREE
        driven = mj.actuator_trnid[np.isin(mj.actuator_trntype, list(map(int, ON_JOINT))), 0]
        roots = set(root_of[driven]) or set(root_of[~is_free]) or set(root_of)
        self.left_out = sorted(set(root_of) - roots)
        self.bodies = [body for body in range(1, mj.nbody) if mj.body_rootid[body] in roots]

        own = [joint for joint in range(mj.njnt) if root_of[joint] in roots]
        self.joints = [joint for joint in own if not is_free[joint]]
        self.free_joint = next((joint for joint in own if is_free[joint]), None)
        if self.free_joint is not None and len(roots) > 1:
            raise InputError(f"holds several robots ({self.listed('body', roots)}). Keep one.")

    @property
    def is_weightless(self) -> bool:
        """Whether gravity is off, or `gravcomp` bears all that moves."""
        mj = self.mj
        moving = [body for body in self.bodies if mj.body_mass[body] and mj.body_weldid[body]]
        return not self.is_on("gravity") or bool((mj.body_gravcomp[moving] == 1).all())

    def name(self, kind: str, index: int) -> str:
        """Return the name of a "body", "joint" and so on. One that has none is, say, "joint#2"."""
        return str(mujoco.mj_id2name(self.mj, _object(kind), index) or f"{kind}#{index}")

    def listed(self, kind: str, indices: Iterable[int]) -> str:
        """Return the first few names, for a message."""
        names = [quote(self.name(kind, index)) for index in sorted(indices)]
        return ", ".join(names[:5]) + ", ..." * (len(names) > 5)

    def is_on(self, feature: str) -> bool:
        """Return whether `<flag>` leaves a feature on, such as "gravity" or "limit"."""
        bits = [feature.upper()]
        if feature in ("equality", "frictionloss", "limit", "contact"):
            bits.append("CONSTRAINT")
        flags = self.mj.opt.disableflags
        return not any(flags & int(getattr(mjtDisableBit, f"mjDSBL_{bit}")) for bit in bits)

    def joints_of(self, body: int) -> list[int]:
        """Return the joints between a body and its parent, in the order in which they act."""
        first = self.mj.body_jntadr[body]
        return [j for j in range(first, first + self.mj.body_jntnum[body]) if j != self.free_joint]

    def joints_between(self, bodies: Iterable[int]) -> set[int]:
        """Return the joints that move any of these bodies against another."""
        chains = []
        for body in bodies:
            chains.append(set[int]())
            while body != WORLD:
                chains[-1].update(self.joints_of(body))
                body = self.mj.body_parentid[body]
        return set.union(*chains) - set.intersection(*chains)

    def axle_of(self, geom: int) -> int | None:
        """Return the hinge of a geom that may be a tyre: on a free base, and with no stop."""
        joints = self.joints_of(self.mj.body_weldid[self.mj.geom_bodyid[geom]])
        if self.free_joint is None or len(joints) != 1:
            return None
        is_hinge = self.mj.jnt_type[joints[0]] == mjtJoint.mjJNT_HINGE
        return joints[0] if is_hinge and not self.is_limited(joints[0]) else None

    def is_limited(self, joint: int) -> bool:
        """Return whether a joint has stops."""
        return bool(self.mj.jnt_limited[joint]) and self.is_on("limit")

    def collides(self, geom: int) -> bool:
        """Return whether a geom can touch another."""
        is_paired = geom in self.mj.pair_geom1 or geom in self.mj.pair_geom2
        return bool(self.mj.geom_contype[geom] or self.mj.geom_conaffinity[geom] or is_paired)


def frame(position: Array, quaternion: Array) -> Transform:
    """Return a pose whose quaternion is MuJoCo's: (w, x, y, z)."""
    return Transform(from_quaternion(np.roll(quaternion, -1)), np.array(position))


def _object(kind: str) -> mjtObj:
    return getattr(mjtObj, f"mjOBJ_{kind.upper()}")
