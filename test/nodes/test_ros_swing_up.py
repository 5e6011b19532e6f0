"""The cart-pole's swing-up over real topics, in simulated time so that no state is skipped."""

import math

from support import until


def test_it_hangs_until_it_may_swing_rises_is_knocked_over_and_rises_again(stack, swing_gain):
    gain_file = stack.folder / "gain.yaml"
    swing_gain.save(gain_file)
    stack.start("controller", gain_file=gain_file, state_timeout=5, use_sim_time=True)
    stack.start("plant", gain_file=gain_file, lock_step=True, publish_clock=True, push="{hinge: 9}")

    def heights(first):
        return [math.cos(state.position[1]) for state in stack.states[first:]]

    def stands_since(first):
        seen = heights(first)
        return len(seen) > 300 and min(seen) < -0.99 and min(seen[-300:]) > 0.999

    stack.says("controller", "swing_up is false")
    until(lambda: stack.states and stack.commands, "states and commands")
    assert max(heights(0)) < -0.999
    assert not any(command[0] for command in stack.commands)

    assert stack.set_parameters("controller", swing_up=True) == [True]
    until(lambda: stands_since(0), "the first rise")

    seen = len(stack.states)
    assert stack.call("plant/push").success
    until(lambda: stands_since(seen), "the second rise")
    until(lambda: stack.log("controller").count("swinging: try 1 of 3") == 2, "both swings' lines")
    assert max(abs(state.position[0]) for state in stack.states) < 2.39
