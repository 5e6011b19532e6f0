"""A family of awkward robots: upright chains with uneven masses and tilted axes."""

import numpy as np

from dann_ros.numerics.arrays import Array

GRAVITY = 9.81


def random_chain(seed: int) -> str:
    """Return the URDF of a chain of 2 to 4 rods, which stand upright one on another.

    Masses are 20 g to 5 kg and lengths 4 cm to 1.2 m, both uniform in their logarithms. The axes
    are level to within about 0.1, and point any way within about 0.3 rad. Half of the chains stand
    on a cart. The first joint is driven, and half of the others, but never the last.
    """
    rng = np.random.default_rng(seed)
    joints = int(rng.integers(2, 5))
    masses = _log_uniform(rng, 0.02, 5, joints)
    lengths = _log_uniform(rng, 0.04, 1.2, joints)
    has_cart = rng.random() < 0.5
    weight = GRAVITY * masses.sum()

    parts = ['<link name="l0"/>']
    for index in range(joints):
        slides = has_cart and index == 0
        axis = ([0, 1, 0] if slides else [1, 0, 0]) + rng.normal(0, [0.3, 0.3, 0.1])
        effort = weight * (1 if slides else lengths.sum()) * rng.uniform(1, 3)
        rail = f'lower="{-3 * lengths.sum()}" upper="{3 * lengths.sum()}"' if slides else ""
        parts += [
            _rod(f"l{index + 1}", masses[index], lengths[index], rng),
            f'<joint name="j{index}" type="{"prismatic" if slides else "continuous"}">'
            f'<parent link="l{index}"/><child link="l{index + 1}"/>'
            f'<origin xyz="0 0 {lengths[index - 1] if index else 0}"/>'
            f'<axis xyz="{_triple(axis / np.linalg.norm(axis))}"/>'
            f'<dynamics damping="{_log_uniform(rng, 5e-4, 3e-2, 1)[0]}"/>'
            f'<limit effort="{effort}" velocity="100" {rail}/></joint>',
        ]
        if index == 0 or (index < joints - 1 and rng.random() < 0.5):
            parts.append(f'<transmission><joint name="j{index}"/></transmission>')
    return f'<robot name="chain{seed}">{"".join(parts)}</robot>'


def _rod(name: str, mass: float, length: float, rng: np.random.Generator) -> str:
    """Return the URDF of a link whose principal axes are turned at random."""
    moment = mass * length**2 / 12
    return (
        f'<link name="{name}"><inertial><mass value="{mass}"/>'
        f'<origin xyz="0 0 {length / 2}" rpy="{_triple(rng.uniform(-np.pi, np.pi, 3))}"/>'
        f'<inertia ixx="{moment}" iyy="{moment}" izz="{moment / 20}" ixy="0" ixz="0" iyz="0"/>'
        "</inertial></link>"
    )


def _log_uniform(rng: np.random.Generator, least: float, most: float, count: int) -> Array:
    """Return numbers whose logarithms are uniform."""
    return np.exp(rng.uniform(np.log(least), np.log(most), count))


def _triple(numbers: Array) -> str:
    """Return numbers as a URDF attribute's value."""
    return " ".join(map(str, numbers.tolist()))
