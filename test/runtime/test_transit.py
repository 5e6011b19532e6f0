"""Telling how long a message has waited, from two clocks that need not agree."""

import numpy as np
import pytest

from dann_ros.runtime.transit import Transit

OFFSETS = [0.0, 1000.0, -1000.0]
"""How far the publisher's clock is ahead of ours, in s."""


@pytest.mark.parametrize("offset", OFFSETS)
def test_a_backlog_is_as_old_as_it_really_is_whatever_the_clocks_say(offset):
    transit = Transit()
    assert transit.waited("driver", 10 + offset, 10.001) == 0
    sent = np.arange(10.01, 11.75, 0.01)
    waits = [transit.waited("driver", time + offset, 11.751) for time in sent]
    assert waits == pytest.approx(11.75 - sent, abs=2e-3)


def test_a_first_message_after_a_pause_is_not_taken_to_be_fresh():
    assert Transit().waited("driver", 10.0, 11.5, unheard=2.0) == pytest.approx(1.5)


def test_two_pauses_of_one_length_are_no_step_of_the_clock():
    transit = Transit()
    transit.waited("driver", 0.0, 0.0)
    assert min(transit.waited("driver", sent, sent + 3, unheard=3.0) for sent in (1, 5, 9)) > 2.9


def test_clocks_that_drift_apart_for_a_day_never_make_a_state_late():
    transit = Transit()
    assert max(transit.waited("driver", (1 - 1e-4) * now, now) for now in range(86_400)) < 1e-3


def test_a_clock_that_is_set_back_costs_two_seconds_and_leaves_other_publishers_alone():
    transit, late = Transit(), []
    for now in np.arange(0, 5, 0.01):
        assert transit.waited("other", now + 7, now) < 1e-9
        if transit.waited("driver", now - 60 * (now >= 1), now) > 0.1:
            late.append(now)
    assert (late[0], late[-1], transit.resynced) == pytest.approx((1, 3, 60), abs=0.02)
