"""The controller under any messages at all."""

from hypothesis import given, settings
from hypothesis import strategies as st
from test_controller import LIMIT, NAMES, running

from dann_ros.runtime.control.joint_states import Sample

ANY_NUMBERS = st.lists(st.floats(), max_size=3)
"""Too few, too many or enough for the two joints. NaN and infinity are among them."""

SAMPLES = st.builds(
    Sample,
    names=st.just(NAMES),
    positions=ANY_NUMBERS,
    velocities=ANY_NUMBERS,
    stamp=st.floats(0, 9),
    serial=st.none(),
    waited=st.just(0.0),
)
ARRIVAL_TIMES = st.floats(0, 0.2)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(SAMPLES, ARRIVAL_TIMES), max_size=6))
def test_a_command_is_always_finite_and_within_the_limit(messages):
    controller = running()

    for sample, now in messages:
        command = controller.on_state(sample, now)

        if command is not None:
            assert -LIMIT <= command[0] <= LIMIT
        assert controller.status(now, concerns=controller.concerns()).message
