"""The controller under any messages at all."""

from hypothesis import given, settings
from hypothesis import strategies as st
from test_controller import NAMES, running

from dann_ros.runtime.joint_states import Sample


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.lists(st.floats(), max_size=3),
            st.lists(st.floats(), max_size=3),
            st.floats(0, 9),
            st.floats(0, 0.2),
        ),
        max_size=6,
    )
)
def test_a_command_is_always_finite_and_within_the_limit(messages):
    controller = running()
    for positions, velocities, stamp, now in messages:
        command = controller.on_state(Sample(NAMES, positions, velocities, stamp), now)
        assert command is None or -20 <= command[0] <= 20
        assert controller.status(now, concerns=controller.concerns()).message
