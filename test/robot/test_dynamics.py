import numpy as np
import pinocchio
import pytest
from references import KUKA, PlainBullet
from support import CARTPOLE, random_tree

from dann_ros.robot.geometry import from_rpy, to_rpy
from dann_ros.systems.build import load


def model_step(system, error, effort, factors=None):
    graph = system.graph(factors is not None)
    return graph(error, effort, [] if factors is None else factors, system.period).full().ravel()


def pinocchio_step(urdf, system, state, efforts):
    model = pinocchio.buildModelFromXML(urdf)
    joints = [model.joints[model.getJointId(name)] for name in system.robot.tree.joints]
    count, order = len(joints), [joint.idx_v for joint in joints]
    tangent, velocity, torque = np.zeros((3, model.nv))
    tangent[order], velocity[order], torque[order] = state[:count], state[count:], efforts
    q = pinocchio.integrate(model, pinocchio.neutral(model), tangent)
    acceleration = pinocchio.aba(
        model, model.createData(), q, velocity, torque - model.damping * velocity
    )
    after = state[count:] + system.period * acceleration[order]
    return np.concatenate([state[:count] + system.period * after, after])


def trials(system, seed, count=5):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        error, effort = (
            rng.uniform(-1, 1, len(system.states)),
            rng.uniform(-3, 3, len(system.inputs)),
        )
        efforts = np.zeros(len(system.robot.pose))
        efforts[system.robot.driven] = system.u0 + effort
        yield error, effort, efforts


@pytest.mark.parametrize("seed", [None, *range(8)])
def test_one_step_agrees_with_plain_pybullet_on_the_same_file(seed, tmp_path):
    path, settings = CARTPOLE, {}
    if seed is not None:
        text, moving = random_tree(seed, 4 + seed)
        path, settings = (
            tmp_path / "tree.urdf",
            {"actuated": moving, "pose": {moving[0]: 0.7, moving[-1]: -0.4}},
        )
        path.write_text(text)
    _, system = load(path, {"period": 0.005, "substeps": 1, **settings})
    with PlainBullet(path, system.robot.tree.joints, 0.005) as plain:
        for error, effort, efforts in trials(system, seed or 0):
            expected = plain.step(system.x0 + error, efforts) - system.x0
            assert model_step(system, error, effort) == pytest.approx(expected, abs=1e-9, rel=0)
            assert system.step(error[None], effort[None])[0] == pytest.approx(
                expected, abs=1e-9, rel=0
            )


@pytest.mark.parametrize("seed", range(12))
def test_one_step_agrees_with_pinocchio_on_trees_with_full_inertia_tensors(seed):
    text, moving = random_tree(100 + seed, 4 + seed, full_inertia=True)
    _, system = load(
        text, {"period": 0.005, "substeps": 1, "actuated": moving[::-1], "effort_limit": None}
    )
    for error, effort, efforts in trials(system, seed):
        expected = pinocchio_step(text, system, system.x0 + error, efforts) - system.x0
        assert model_step(system, error, effort) == pytest.approx(expected, abs=1e-10, rel=0)
        assert system.step(error[None], effort[None])[0] == pytest.approx(expected, abs=1e-9, rel=0)


def test_a_variant_is_the_robot_with_its_numbers_changed():
    text = CARTPOLE.read_text()
    changed = text.replace('mass value="0.2"', 'mass value="0.3"').replace(
        'damping="0.1"', 'damping="0.05"'
    )
    changed = changed.replace('iyy="0.010678"', f'iyy="{0.010678 * 1.5 * 1.2}"')
    _, system = load(text, {})
    factors = np.array([1, 1.5, 1, 1.2, 0.5, 1])
    for error, effort, efforts in trials(system, 0):
        expected = pinocchio_step(changed, system, error, efforts)
        assert model_step(system, error, effort, factors) == pytest.approx(expected, abs=1e-12)
        assert system.step(error[None], effort[None], factors[None])[0] == pytest.approx(
            expected, abs=1e-12
        )


def test_an_arms_holding_efforts_are_pinocchios_and_its_substeps_tame_explicit_damping():
    joints = [f"lbr_iiwa_joint_{i}" for i in range(1, 8)]
    pose = [0.3, 0.5, 0, -1, 0.2, 0.4, 0]
    _, system = load(
        KUKA, {"actuated": joints, "pose": dict(zip(joints, pose, strict=True)), "period": 0.01}
    )
    model = pinocchio.buildModelFromUrdf(str(KUKA))
    assert system.u0 == pytest.approx(
        pinocchio.computeGeneralizedGravity(model, model.createData(), np.array(pose))
    )
    radius = lambda system: np.abs(np.linalg.eigvals(system.linearization[0])).max()
    assert radius(system.timed(0.01, 1)) > 4
    assert radius(system) == pytest.approx(np.exp(0.01 * system.robot.growth_rate), abs=1e-3)


@pytest.mark.parametrize("pitch", [0.3, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
def test_rpy_round_trips_at_gimbal_lock(pitch):
    rotation = from_rpy(np.array([0.4, pitch, -2.0]))
    assert rotation == pytest.approx(pinocchio.rpy.rpyToMatrix(0.4, pitch, -2.0), abs=1e-15)
    assert from_rpy(to_rpy(rotation)) == pytest.approx(rotation, abs=1e-14)
