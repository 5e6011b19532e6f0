"""A user's program, written against release 0.2.0.

It uses what that release's docs add. Run it in a copy of this folder. `released.json` holds what
that release gave for each saved gain: its fingerprint, and its commands for the readings below.
"""

import json
import math
import subprocess
import sys

import numpy as np

import dann_ros
from dann_ros import Gain


def cart_readings(time, hinge=0.0):
    return {
        "slider/position": 0.01 * math.sin(time),
        "hinge/position": hinge + 0.002 * math.cos(3 * time),
        "slider/velocity": 0.01 * math.cos(time),
        "hinge/velocity": -0.006 * math.sin(3 * time),
    }


def balancer_readings(time):
    pitch = 0.01 * math.cos(time)
    return {
        "left_wheel/position": 0.1 * time,
        "right_wheel/position": 0.2 * time,
        "imu/orientation": (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)),
        "imu/angular_velocity": (0.0, -0.01 * math.sin(time), 0.02),
    }


READINGS = {
    "cartpole.gain.yaml": cart_readings,
    "lab_cartpole.gain.yaml": cart_readings,
    "swing_up.gain.yaml": lambda time: cart_readings(time, hinge=math.pi),
    "balancer.gain.yaml": balancer_readings,
    "outputs.gain.json": lambda time: {"y0": math.cos(time)},
}


def behaviour(name):
    gain = Gain.load(name)
    law = gain.start(safe_command=0, setpoint_rate=0.25, guard=False, swing_up=True)
    commands = []
    for step in range(40):
        if step == 20 and "cartpole" in name:
            law.move_to({"slider": 0.01}, {"slider": 0.02})
        if step == 20 and "balancer" in name:
            law.drive(0.1, 0.2)
        commands.append(law.step(READINGS[name](step * gain.period)).tolist())
    kept = commands[:3] + commands[3::4]
    return {"fingerprint": gain.fingerprint, "mode": law.mode, "commands": kept}


def saved_gains():
    with open("released.json") as file:
        released = json.load(file)
    for name in READINGS:
        now, then = behaviour(name), released[name]
        assert (now["fingerprint"], now["mode"]) == (then["fingerprint"], then["mode"]), name
        assert np.allclose(now["commands"], then["commands"], rtol=1e-6, atol=1e-9), name


def a_running_law():
    gain = Gain.load("lab_cartpole.gain.yaml")
    assert gain.readings == ["slider/position", "hinge/position"]
    assert len(gain.columns) == gain.K.shape[1] and gain.result.passed_check
    assert gain.model.A.shape == (len(gain.model.states),) * 2 and gain.model.delay == 1

    law = gain.start()
    assert law.mode == "waiting" and law.progress() is None
    for step in range(20):
        law.step(cart_readings(step * gain.period))
    progress = law.progress()
    assert law.reason == "" and progress.has_arrived
    assert len(progress.target) == len(progress.error) == len(gain.states)

    odometry = Gain.load("balancer.gain.yaml").start().odometry
    assert [odometry.x, odometry.y, odometry.heading, odometry.speed] == [0, 0, 0, 0]
    assert not Gain.load("swing_up.gain.yaml").start().has_given_up


def one_run():
    run = dann_ros.simulate("cartpole.gain.yaml", {"hinge/position": 0.1}, seconds=4)
    assert run.states.shape == run.errors.shape == (len(run.time), len(run.state_names))
    assert run.commands.shape == (len(run.time), len(run.input_names))
    assert run.fell_at is None and abs(run.errors[-1]).max() < 0.01


def commands():
    def dann(*words):
        command = [sys.executable, "-m", "dann_ros", *words]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True)

    compared = json.loads(dann("check", "outputs.gain.json", "outputs.gain.json", "--json"))
    assert [entry["holds"] for entry in compared["gains"]] == [True, True]
    fingerprint = json.loads(dann("inspect", "outputs.gain.json", "--json"))["gain"]
    assert compared["gains"][0]["fingerprint"] == fingerprint
    assert all(flag in dann("send", "--help") for flag in ("--namespace", "--force"))

    header = dann("export", "lab_cartpole.gain.yaml")
    for function in ("start", "step", "setpoint_start", "move_to", "step_to"):
        assert f" dann_{function}(" in header


if __name__ == "__main__":
    for part in (saved_gains, a_running_law, one_run, commands):
        part()
    print("done")
