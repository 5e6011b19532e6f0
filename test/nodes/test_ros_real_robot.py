"""The laboratory cart-pole over real topics, in simulated time so that no state is skipped."""

from dataclasses import replace

import numpy as np
from support import has_ros, until

if has_ros():
    from std_msgs.msg import Float64MultiArray


def test_voltages_have_their_own_topic_and_balance_the_plant_again_after_a_reset(stack, lab_gain):
    gain_file = stack.folder / "gain.yaml"
    lab_gain.save(gain_file)
    voltages = []
    stack.listen(Float64MultiArray, "voltage_controller/commands", voltages.append)
    stack.start("plant", gain_file=gain_file, lock_step=True, publish_clock=True)
    stack.heard_plant()  # While it is held, or the tilt could be over before the test listens.
    stack.start("controller", gain_file=gain_file, state_timeout=5, use_sim_time=True)

    def stands_since(first):
        angles = [state.position[1] for state in stack.states[first:]]
        was_tilted = len(angles) > 300 and max(np.abs(angles)) > 0.08
        return was_tilted and max(np.abs(angles[-200:])) < 0.03

    until(lambda: stands_since(0), "balance")
    stack.says("controller", "balancing")
    seen = len(stack.states)
    assert stack.call("plant/reset").success
    until(lambda: stands_since(seen), "balance after the reset")

    assert voltages
    assert not stack.commands


def test_diagnostics_name_a_motor_that_is_wired_backwards(stack, lab_gain):
    backwards = {"slider": lab_gain.task["drives"]["slider"] | {"sign": -1}}
    gain_file = stack.folder / "gain.yaml"
    replace(lab_gain, task=lab_gain.task | {"drives": backwards}).save(gain_file)
    stack.start("controller", gain_file=gain_file, state_timeout=5, use_sim_time=True)
    stack.start("plant", gain_file=gain_file, lock_step=True, publish_clock=True)

    stack.says("controller", "the drive of slider seems to have the wrong sign")
