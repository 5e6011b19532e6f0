"""Telling how long a message has waited, from two clocks that need not agree."""

import numpy as np
import pytest

from dann_ros.runtime.control.message_age import MessageAge

OFFSETS = [0.0, 1000.0, -1000.0]
"""How far the publisher's clock is ahead of ours, in s."""

SECONDS_PER_DAY = 86_400


@pytest.mark.parametrize("offset", OFFSETS)
def test_a_backlog_is_as_old_as_it_really_is_whatever_the_clocks_say(offset):
    message_age = MessageAge()
    assert message_age.waited("driver", sent=10 + offset, now=10.001) == 0

    send_times = np.arange(10.01, 11.75, 0.01)
    waits = [message_age.waited("driver", sent=time + offset, now=11.751) for time in send_times]
    assert waits == pytest.approx(11.75 - send_times, abs=2e-3)


def test_a_first_message_after_a_pause_is_not_taken_to_be_fresh():
    assert MessageAge().waited("driver", sent=10.0, now=11.5, paused=2.0) == pytest.approx(1.5)


def test_two_pauses_of_one_length_are_no_step_of_the_clock():
    message_age = MessageAge()
    message_age.waited("driver", sent=0.0, now=0.0)

    for sent in (1, 5, 9):
        assert message_age.waited("driver", sent, now=sent + 3, paused=3.0) > 2.9


def test_clocks_that_drift_apart_for_a_day_never_make_a_state_late():
    message_age = MessageAge()
    publisher_clock_rate = 1 - 1e-4

    for now in range(SECONDS_PER_DAY):
        assert message_age.waited("driver", sent=publisher_clock_rate * now, now=now) < 1e-3


def test_a_clock_that_is_set_back_costs_two_seconds_and_leaves_other_publishers_alone():
    message_age = MessageAge()
    late_times = []

    for now in np.arange(0, 5, 0.01):
        assert message_age.waited("other", sent=now + 7, now=now) < 1e-9

        driver_clock = now - 60 if now >= 1 else now
        if message_age.waited("driver", sent=driver_clock, now=now) > 0.1:
            late_times.append(now)

    assert late_times[0] == pytest.approx(1, abs=0.02)
    assert late_times[-1] == pytest.approx(3, abs=0.02)
    assert message_age.clock_step == pytest.approx(60, abs=0.02)
