"""Tuning at the robot, over real topics: sending, taking back, watching, and the annealer."""

import os
import signal
import subprocess
from dataclasses import replace

import pytest
from support import CARTPOLE, DANN, ROOT, has_ros, until

from dann_ros import Gain

if has_ros():
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter
    from ros_support import COMMANDS, LATCHED, anneal_of
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Bool, Float64MultiArray, String

TILTED = [0, 0.1, 0, 0]


def send(stack, gain, *options):
    path = stack.folder / f"{gain.fingerprint}.yaml"
    gain.save(path)
    command = [*DANN, "send", path, "--namespace", stack.namespace, *options]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=60)


def values_of(report):
    return {pair.key: pair.value for pair in report.values}


def names(stack, gain):
    """Wait until new diagnostics name the gain."""
    seen = len(stack.said("controller"))

    def is_named():
        reports = stack.said("controller")[seen:]
        return reports and values_of(reports[-1])["gain"] == gain.fingerprint

    until(is_named, f"the gain {gain.fingerprint}")


def refusal(stack, name, value):
    """Set a parameter of the annealer, and return why it was refused; empty text if it was not."""
    change = Parameter(name, value=value).to_parameter_msg()
    (result,) = stack.call("annealer/set_parameters", SetParameters, parameters=[change]).results
    return "" if result.successful else result.reason


def test_a_good_gain_a_bad_one_and_a_revert_and_what_can_be_watched(
    stack, gain_file, cartpole_gain
):
    good = replace(cartpole_gain, K=1.2 * cartpole_gain.K)
    bad = replace(cartpole_gain, K=-cartpole_gain.K)
    targets, errors, reached = [], [], []
    stack.listen(JointState, "controller/target", targets.append)
    stack.listen(JointState, "controller/error", errors.append)
    stack.listen(Bool, "controller/reached", lambda message: reached.append(message.data), LATCHED)
    stack.start("controller", gain_file=gain_file)
    stack.start("plant", gain_file=gain_file)
    until(lambda: reached[-1:] == [True], "the robot to settle")
    response = stack.call("controller/revert")
    assert (response.success, response.message) == (False, "there is no gain to go back to.")

    sent = send(stack, good)
    assert (sent.returncode, sent.stdout) == (0, f"The gain {good.fingerprint} is in use.\n")
    refused = send(stack, bad)
    assert refused.returncode == 2
    assert "unstable on the linear model" in refused.stderr
    names(stack, good)

    # A sender that joins can stall the controller, and the robot then has to arrive anew.
    until(lambda: reached[-1], "the robot to be at rest")
    before_the_move = len(reached) - 1
    goal = JointState(name=["slider"], position=[0.2], velocity=[0.1])
    setpoints = stack.publisher(JointState, "setpoint")
    until(setpoints.get_subscription_count, "the controller's subscription")
    until(lambda: targets[-1].position[0] > 0.01, "the move", each=lambda: setpoints.publish(goal))
    until(lambda: targets[-1].position[0] > 0.2 and reached[-1], "the robot to arrive")
    assert False in reached[before_the_move:]
    assert targets[-1].name == errors[-1].name == ["slider", "hinge"]
    assert targets[-1].position[0] == pytest.approx(0.25, abs=0.02)
    assert any(target.velocity[0] == 0.1 for target in targets)
    assert stack.states[-1].position[0] == pytest.approx(targets[-1].position[0], abs=0.01)
    assert max(abs(error.position[0]) for error in errors[-5:]) < 0.01

    assert stack.call("controller/revert").success
    names(stack, cartpole_gain)
    assert send(stack, bad, "--force").returncode == 0
    stack.says("controller", f"{bad.fingerprint} was taken back, and {cartpole_gain.fingerprint}")
    assert stack.call("plant/reset").success
    stack.balanced(target=[0.25, 0], tolerance=0.03)


def test_the_newest_latch_wins_and_one_that_was_taken_back_stays_out(
    stack, gain_file, cartpole_gain
):
    older, newer = (replace(cartpole_gain, K=factor * cartpole_gain.K) for factor in (1.1, 1.2))
    publishers = [stack.node.create_publisher(String, "gain", LATCHED) for _ in range(2)]
    publishers[1].publish(String(data=older.dumps()))
    publishers[0].publish(String(data=newer.dumps()))
    stack.start("controller", gain_file=gain_file)
    names(stack, newer)
    until(lambda: older.fingerprint in stack.log("controller"), "the older latch")
    stack.answer(newer(TILTED))

    stack.node.destroy_publisher(publishers[1])
    while stack.call("controller/revert").success:
        pass
    for transition in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        request = Transition(id=getattr(Transition, f"TRANSITION_{transition}"))
        assert stack.call("controller/change_state", ChangeState, transition=request).success
    for is_last in (False, True):
        until(lambda: "back, and is ignored" in stack.log("controller"), "the latch")
        stack.answer(cartpole_gain(TILTED))
        if not is_last:
            stack.stop("controller")
            stack.start("controller", gain_file=gain_file)

    assert send(stack, newer).returncode == 0
    stack.answer(newer(TILTED))

    deactivate = Transition(id=Transition.TRANSITION_DEACTIVATE)
    assert stack.call("controller/change_state", ChangeState, transition=deactivate).success
    assert "The controller is inactive" in send(stack, older).stderr


def test_a_file_only_controller_refuses_to_be_sent_a_gain(stack, gain_file, cartpole_gain):
    stack.start("controller", gain_file=gain_file, gain_topic=False)
    stack.answer(cartpole_gain(TILTED))
    refused = send(stack, replace(cartpole_gain, K=1.2 * cartpole_gain.K), "--force")
    assert refused.returncode == 2
    assert "gain_topic is false" in refused.stderr
    stack.answer(cartpole_gain(TILTED))


def test_the_annealer_refuses_bad_values_and_loses_no_gain(stack, tmp_path):
    output = tmp_path / "gain.yaml"
    stack.start("controller")
    stack.start("annealer", output=output)
    first = Gain.loads(stack.heard_gains()[0])
    names(stack, first)
    report = stack.says("annealer", "published")
    assert float(values_of(report)["deadline"]) == first.task["deadline"]
    assert "hinge/position" in values_of(report)["q"]

    assert refusal(stack, "r", -1).startswith("r: every weight must be above 0")
    assert 'Did you mean "hinge/position"' in refusal(stack, "q.hinge/positon", 5)
    assert 'Did you mean "radius"' in refusal(stack, "radious", 0.1)
    assert "no such file" in refusal(stack, "task", "nowhere.yaml")
    assert "does not exist" in refusal(stack, "output", str(tmp_path / "no" / "gain.yaml"))

    assert refusal(stack, "q.hinge/position", 50) == ""
    assert stack.call("annealer/anneal").success
    second = Gain.loads(stack.heard_gains(2)[1])
    assert second.task["q"] == first.task["q"] | {"hinge/position": 50}
    names(stack, second)
    report = stack.says("annealer", "the file before is kept")
    assert "slider/position" in values_of(report)["q"]
    assert Gain.load(tmp_path / f"gain.{first.fingerprint}.yaml").fingerprint == first.fingerprint

    assert refusal(stack, "q.hinge/position", "auto") == refusal(stack, "task", "furuta") == ""
    assert stack.call("annealer/anneal").success
    report = stack.says("annealer", "refuses it: it is for other joints")
    assert Gain.load(tmp_path / f"gain.{values_of(report)['gain']}.yaml").states != first.states
    assert Gain.load(output).fingerprint == second.fingerprint
    assert len(stack.gains) == 2

    assert stack.call("controller/revert").success
    assert Gain.loads(stack.heard_gains(3)[2]).fingerprint == first.fingerprint
    warning = f"not the one in use. That is in {tmp_path}/gain.{first.fingerprint}.yaml"
    until(lambda: warning in stack.log("annealer"), "a warning of the saved gain")
    stack.stop("controller")
    stack.start("controller")
    stack.answer(first(TILTED))


@pytest.mark.parametrize("changed", ["parameter", "description", "file"])
def test_an_anneal_whose_inputs_change_starts_again(stack, tmp_path, changed):
    robot = tmp_path / "robot.urdf"
    robot.write_text(CARTPOLE.read_text())
    weaker = CARTPOLE.read_text().replace('effort="20"', 'effort="15"')
    descriptions = stack.publisher(String, "robot_description", LATCHED)
    descriptions.publish(String(data=robot.read_text()))
    annealer = stack.start("annealer", task=robot, urdf_from_topic=changed == "description")
    job = anneal_of(annealer)

    if changed == "file":
        robot.write_text(weaker)
    else:
        os.kill(job, signal.SIGSTOP)
        if changed == "parameter":
            assert refusal(stack, "effort_limit", 15) == ""
        else:
            descriptions.publish(String(data=weaker))

    assert Gain.loads(stack.heard_gains()[0]).effort_limit == [15]
    assert "inputs have changed" in stack.log("annealer")


def test_the_plant_warns_of_dropped_commands_and_of_a_state_that_is_not_finite(stack):
    stack.start("plant", lock_step=True, effort_limit="none")
    commands = stack.publisher(Float64MultiArray, COMMANDS)

    def command(*efforts):
        return lambda: commands.publish(Float64MultiArray(data=efforts))

    assert stack.says("plant", "commands are dropped", each=command(1.0, 2.0)).level == b"\x01"
    assert stack.says("plant", "state is not finite", each=command(1e300)).level == b"\x02"
