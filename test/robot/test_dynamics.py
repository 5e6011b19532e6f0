"""The equations of motion and the PyBullet world, against plain PyBullet and Pinocchio."""

import re
from dataclasses import replace

import numpy as np
import pinocchio
import pytest
from references import KUKA, PlainBullet
from support import CARTPOLE, random_tree

from benchmarks.subjects import XARM
from dann_ros.analysis.baselines import lqr
from dann_ros.loop.linear import LinearLoop
from dann_ros.robot.geometry import from_rpy, to_rpy
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning

PERIOD = 0.005
ONE_PHYSICS_STEP = {"period": PERIOD, "substeps": 1}
ARM_POSE = [0.3, 0.5, 0, -1, 0.2, 0.4, 0]


def model_step(system, error, effort, build=None):
    """Return the next error after one physics step of the CasADi graph."""
    varied = [] if build is None else list(system.varied(build[None]))
    values = [] if build is None else build[varied]
    dt = system.period / system.substeps
    return system.graph(varied)(error, effort, values, dt).full().ravel()


def world_step(system, error, effort, build=None):
    """Return the next error by the system's own PyBullet world."""
    return system.step(error[None], effort[None], None if build is None else build[None])[0]


def pinocchio_step(urdf, system, state, efforts):
    """Return the next state by Pinocchio's accelerations and a semi-implicit Euler step."""
    model = pinocchio.buildModelFromXML(urdf)
    order = [model.joints[model.getJointId(name)].idx_v for name in system.robot.tree.joints]
    positions, velocities = np.split(state, 2)

    def in_pinocchios_order(values):
        reordered = np.zeros(model.nv)
        reordered[order] = values
        return reordered

    q = pinocchio.integrate(model, pinocchio.neutral(model), in_pinocchios_order(positions))
    dq = in_pinocchios_order(velocities)
    torque = in_pinocchios_order(efforts) - model.damping * dq
    accelerations = pinocchio.aba(model, model.createData(), q, dq, torque)[order]

    next_velocities = velocities + system.period * accelerations
    next_positions = positions + system.period * next_velocities
    return np.concatenate([next_positions, next_velocities])


def trials(system, seed, count=5):
    """Yield a random x - x0, a random u - u0, and the effort that this puts on every joint."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        error = rng.uniform(-1, 1, len(system.states))
        effort = rng.uniform(-3, 3, len(system.inputs))
        joint_efforts = np.zeros(len(system.robot.pose))
        joint_efforts[system.robot.driven] = system.u0 + effort
        yield error, effort, joint_efforts


def open_loop_spectral_radius(system):
    A = system.linearization[0]
    return np.abs(np.linalg.eigvals(A)).max()


@pytest.mark.parametrize("seed", [None, *range(8)])
def test_one_step_agrees_with_plain_pybullet_on_the_same_file(seed, tmp_path):
    if seed is None:
        path = CARTPOLE
        settings = {}
    else:
        text, moving = random_tree(seed, 4 + seed)
        path = tmp_path / "tree.urdf"
        path.write_text(text)
        settings = {"actuated": moving, "pose": {moving[0]: 0.7, moving[-1]: -0.4}}
    _, system = load(path, ONE_PHYSICS_STEP | settings)

    with PlainBullet(path, system.robot.tree.joints, PERIOD) as plain:
        for error, effort, joint_efforts in trials(system, seed or 0):
            expected = plain.step(system.x0 + error, joint_efforts) - system.x0
            assert model_step(system, error, effort) == pytest.approx(expected, abs=1e-9, rel=0)
            assert world_step(system, error, effort) == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("seed", range(12))
def test_one_step_agrees_with_pinocchio_on_trees_with_full_inertia_tensors(seed):
    text, moving = random_tree(100 + seed, 4 + seed, full_inertia=True)
    _, system = load(text, ONE_PHYSICS_STEP | {"actuated": moving[::-1], "effort_limit": None})

    for error, effort, joint_efforts in trials(system, seed):
        expected = pinocchio_step(text, system, system.x0 + error, joint_efforts) - system.x0
        assert model_step(system, error, effort) == pytest.approx(expected, abs=1e-10, rel=0)
        assert world_step(system, error, effort) == pytest.approx(expected, abs=1e-9, rel=0)


def test_a_build_is_the_robot_whose_file_has_its_numbers():
    text = CARTPOLE.read_text()
    system = load(text, ONE_PHYSICS_STEP)[1].in_form(carries_extra_weight=False)
    inertia = system.parameters[system.parameters.index("pole/inertia")].value
    values = {"pole/mass": 0.3, "pole/centre.x": 0.02, "pole/centre.z": 0.35}
    build = system.parameters.build(
        values | {"pole/inertia": 1.8 * inertia, "slider/damping": 0.05}
    )

    changed = text.replace('mass value="0.2"', 'mass value="0.3"')
    changed = changed.replace('damping="0.1"', 'damping="0.05"')
    changed = changed.replace('iyy="0.010678"', f'iyy="{0.010678 * 1.8}"')
    changed = re.sub(r'(<inertial>\s*<origin xyz=)"0 0 0.4"', r'\1"0.02 0 0.35"', changed)

    for error, effort, joint_efforts in trials(system, 0):
        expected = pinocchio_step(changed, system, error, joint_efforts)
        assert model_step(system, error, effort, build) == pytest.approx(expected, abs=1e-12)
        assert world_step(system, error, effort, build) == pytest.approx(expected, abs=1e-12)


@pytest.fixture(scope="module")
def arm():
    joints = [f"lbr_iiwa_joint_{i}" for i in range(1, 8)]
    pose = dict(zip(joints, ARM_POSE, strict=True))
    _, system = load(KUKA, {"actuated": joints, "pose": pose, "period": 0.01})
    return system


def test_an_arms_holding_efforts_are_pinocchios(arm):
    model = pinocchio.buildModelFromUrdf(str(KUKA))
    expected = pinocchio.computeGeneralizedGravity(model, model.createData(), np.array(ARM_POSE))
    assert arm.u0 == pytest.approx(expected)


def test_an_arms_default_substeps_keep_explicit_damping_stable(arm):
    with_one_substep = arm.in_form(period=0.01, substeps=1)
    assert open_loop_spectral_radius(with_one_substep) > 4

    growth_per_period = np.exp(0.01 * arm.robot.growth_rate)
    assert open_loop_spectral_radius(arm) == pytest.approx(growth_per_period, abs=1e-3)


@pytest.mark.parametrize("varied", [False, True])
def test_implicit_damping_converges_to_pybullets_small_steps(varied):
    source, settings = XARM
    _, system = load(source, settings)
    assert system.substeps * 20 < system.physics_steps

    rng = np.random.default_rng(0)
    start = 0.1 * rng.standard_normal(12)
    effort = rng.standard_normal(6)
    build = system.builds({"mass": 0.1, "damping": 0.1}, 1, rng)[0] if varied else None
    fine = system.in_form(substeps=8 * system.physics_steps)
    expected = world_step(fine, start, effort, build)

    def relative_error(form):
        error = start
        for _ in range(form.substeps):
            error = model_step(form, error, effort, build)
        return np.linalg.norm(error - expected) / np.linalg.norm(expected - start)

    assert relative_error(fine) < relative_error(system) / 4  # It is a method of first order.
    assert relative_error(fine) < 0.03


def test_the_best_gain_under_implicit_damping_is_near_the_best_for_pybullets_small_steps():
    loop = planning.resolve(*load(*XARM), rehearse=False).loop
    in_pybullet = replace(loop, system=loop.system.in_form(substeps=680, has_graph=False))

    cost = LinearLoop(in_pybullet).cost
    assert cost(lqr(loop)) == pytest.approx(cost(lqr(in_pybullet)), rel=2e-3)


def test_a_gain_file_keeps_the_simulators_steps_where_the_model_takes_fewer():
    _, system = load(*XARM)
    assert system.record()["substeps"] == 85
    assert system.for_validation().physics_steps == 170
    assert system.for_validation().in_form(is_ideal=False).physics_steps == 170


@pytest.mark.parametrize("pitch", [0.3, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
def test_rpy_round_trips_at_gimbal_lock(pitch):
    rotation = from_rpy(np.array([0.4, pitch, -2.0]))
    assert rotation == pytest.approx(pinocchio.rpy.rpyToMatrix(0.4, pitch, -2.0), abs=1e-15)
    assert from_rpy(to_rpy(rotation)) == pytest.approx(rotation, abs=1e-14)
