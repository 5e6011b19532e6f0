"""MJCF's geoms, as URDF's shapes."""

from __future__ import annotations

import numpy as np
from mujoco import mjtGeom

from ...numerics.arrays import Array
from ..geometry import Transform, frame_along
from ..urdf.shapes import Shape, round_radius
from .model import Model, frame


def shape_of(model: Model, geom: int) -> Shape | None:
    """Return a geom in its body's frame. A mesh gives a tyre's cylinder, or else None."""
    mj = model.mj
    origin = frame(mj.geom_pos[geom], mj.geom_quat[geom])
    radius, half_length, _ = mj.geom_size[geom]
    material = mj.geom_matid[geom]
    rgba = mj.mat_rgba[material] if material >= 0 else mj.geom_rgba[geom]
    colour = tuple(round(share, 3) for share in rgba.tolist())

    kind = mjtGeom(mj.geom_type[geom])
    if kind == mjtGeom.mjGEOM_SPHERE:
        return Shape("sphere", origin, np.full(3, 2 * radius), colour)
    if kind in (mjtGeom.mjGEOM_CYLINDER, mjtGeom.mjGEOM_CAPSULE):
        caps = radius if kind == mjtGeom.mjGEOM_CAPSULE else 0.0
        return Shape("cylinder", origin, 2 * np.array([radius, radius, half_length + caps]), colour)
    if kind == mjtGeom.mjGEOM_BOX:
        return Shape("box", origin, 2 * mj.geom_size[geom], colour)
    return _tyre(model, geom, origin, colour)


def box_around(model: Model, geom: int) -> Shape:
    """Return a geom's bounding box in its body's frame. It is only good to draw."""
    mj = model.mj
    centre, half_size = np.split(mj.geom_aabb[geom], 2)
    origin = frame(mj.geom_pos[geom], mj.geom_quat[geom]) @ Transform(translation=centre)
    return Shape("box", origin, 2 * half_size)


def ground_friction(model: Model) -> float | None:
    """Return the least friction that a tyre has on the floor; None if there is no tyre.

    MuJoCo takes a `<pair>`'s, or else that of the geom with the higher priority, or the larger.
    """
    mj = model.mj
    floors = np.flatnonzero(mj.geom_type == mjtGeom.mjGEOM_PLANE)[:1].tolist()
    pairs = zip(mj.pair_geom1, mj.pair_geom2, mj.pair_friction[:, 0], strict=True)
    paired = {frozenset((first, second)): friction for first, second, friction in pairs}

    frictions = []
    for geom in range(mj.ngeom):
        is_own = mj.geom_bodyid[geom] in model.bodies
        if is_own and model.axle_of(geom) is not None and model.collides(geom):
            both = [geom, *floors]
            _, mixed = max((mj.geom_priority[each], mj.geom_friction[each, 0]) for each in both)
            frictions.append(float(paired.get(frozenset(both), mixed)))
    return min(frictions, default=None)


def _tyre(model: Model, geom: int, origin: Transform, colour: tuple[float, ...]) -> Shape | None:
    """Return the cylinder around a mesh or an ellipsoid that is centred on a wheel's axle."""
    mj = model.mj
    axle = model.axle_of(geom)
    if axle is None:
        return None

    body = mj.geom_bodyid[geom]
    in_wheel = Transform()
    while body != mj.jnt_bodyid[axle]:
        in_wheel = frame(mj.body_pos[body], mj.body_quat[body]) @ in_wheel
        body = mj.body_parentid[body]
    hub = in_wheel.inverse @ Transform(frame_along(mj.jnt_axis[axle]), mj.jnt_pos[axle])

    in_hub = hub.inverse @ origin
    points = _outline(model, geom) @ in_hub.rotation.T + in_hub.translation
    diameter = 2 * np.hypot(points[:, 0], points[:, 1]).max()
    size = np.array([diameter, diameter, np.ptp(points[:, 2])])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    if not round_radius(Shape("cylinder", Transform(translation=centre), size), np.eye(3)[2]):
        return None
    return Shape("cylinder", hub @ Transform(translation=centre * [0, 0, 1]), size, colour)


def _outline(model: Model, geom: int) -> Array:
    """Return a mesh's vertices, or the ends of an ellipsoid's axes, in the geom's frame."""
    mj = model.mj
    if mj.geom_type[geom] != mjtGeom.mjGEOM_MESH:
        return np.vstack([np.diag(mj.geom_size[geom]), -np.diag(mj.geom_size[geom])])
    mesh = mj.geom_dataid[geom]
    return np.array(mj.mesh_vert[mj.mesh_vertadr[mesh] :][: mj.mesh_vertnum[mesh]], dtype=float)
